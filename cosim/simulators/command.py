"""Runs a simulator's `cmd` under a child process, which ends all that it starts."""

import re
import shlex
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Any

from cosim.errors import InputError
from cosim.system.child_process import GRACE_S, ChildLost

_LAST_LINES = 20


def split_command(cmd: str, address: str, posix: bool = sys.platform != "win32") -> list[str]:
    """Splits before it fills in, since the path of Python may hold spaces or quotes."""
    lexer = shlex.shlex(cmd, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if not posix:  # a backslash separates folders there
        lexer.escape, lexer.quotes = "", '"'
    try:
        words = list(lexer)
    except ValueError as error:
        raise InputError(f"cannot split `cmd` into words: {str(error).lower()}") from None
    if not words:
        raise InputError("`cmd` names no program")
    fill = {"%(python)s": sys.executable, "%(addr)s": address, "%%": "%"}
    marks = re.compile("|".join(map(re.escape, fill)))
    return [marks.sub(lambda mark: fill[mark[0]], word) for word in words]


def run_command(connection: Any, words: list[str]) -> None:
    """Sends how the program ended, with the last lines of its error output."""
    try:
        process = subprocess.Popen(words, stderr=subprocess.PIPE)
    except OSError as error:
        connection.send(f"cannot run '{words[0]}': {error.strerror}")
        return
    last: deque[bytes] = deque(maxlen=_LAST_LINES)

    def pass_on() -> None:
        for line in process.stderr or ():
            last.append(line)
            with suppress(OSError):
                sys.stderr.buffer.write(line)
                sys.stderr.buffer.flush()

    (reader := threading.Thread(target=pass_on, daemon=True)).start()
    code = process.wait()
    reader.join(GRACE_S / 2)  # what it started may keep the pipe open
    output = b"".join(last.copy()).decode(errors="replace")[-2000:]
    connection.send(f"its {ChildLost(code, False)}\n{output}".strip())
