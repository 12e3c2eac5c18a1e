"""Follows a page of the manual as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def follow(page, folder):
    """Saves each block announced with "as `name`", and runs each shell block. Gives the output."""
    text, output, end = (DOCS / page).read_text(), "", 0
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for block in re.finditer(r"(?s)```(\w+)\n(.*?)```", text):
        names, end = re.findall(r"\bas\s+`([\w./-]+\.\w+)`", text[end : block.start()]), block.end()
        if block[1] == "sh":
            ended = subprocess.run(
                ["sh", "-ec", block[2]], cwd=folder, env=os.environ | {"PATH": path},
                capture_output=True, text=True,
            )  # fmt: skip
            assert ended.returncode == 0, block[2] + ended.stdout + ended.stderr
            output += ended.stdout
        elif names:
            (folder / names[-1]).write_text(block[2])
    return output
