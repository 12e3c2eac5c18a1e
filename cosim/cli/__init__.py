"""The `cosim` command. Heavy imports wait inside the commands, so that help appears at once."""

import io
import os
import sys

from cosim.cli.commands import app
from cosim.errors import InputError, RunError
from cosim.system.child_process import collect_rarely


def main() -> None:
    collect_rarely()
    # After each product, OpenBLAS's threads would spin on the cores that the batched solver needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack users' letters
    try:
        app(prog_name="cosim")
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
    except RunError as error:
        print(f"run failed: {error}", file=sys.stderr)
        sys.exit(1)
