"""The `cosim` command. Heavy imports wait inside the commands, so that help appears at once."""

import sys

from cosim.cli.commands import app
from cosim.errors import InputError, RunError


def main() -> None:
    try:
        app(prog_name="cosim")
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
    except RunError as error:
        print(f"run failed: {error}", file=sys.stderr)
        sys.exit(1)
