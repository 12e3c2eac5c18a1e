"""The process of one campaign run. It finds its order in the folder that it is given."""

import faulthandler
import json
import sys
from contextlib import suppress
from pathlib import Path

from cosim.processes import follow_parent


def main() -> int:
    work = Path(follow_parent()[0])
    faulthandler.enable()
    from cosim.errors import InputError, Problems, RunError
    from cosim.runner import run_case
    from cosim.study.load import Case
    from cosim.study.schema import Settings

    order = json.loads((work / "order.json").read_text(encoding="utf-8"))
    places = {tuple(key): place for key, place in order["places"]}
    case = Case(Settings.model_validate(order["study"]), order["scenario"], order["source"], places)

    def progress(done: int, total: int) -> None:
        if done % max(1, total // 100) == 0:
            with suppress(OSError):
                (work / "progress").write_text(str(done / total), encoding="utf-8")

    try:
        run_case(case, work / "out", Problems(), progress)
    except (InputError, RunError) as error:
        text = str(error).replace(" with --resume", "")  # a campaign has no such flag
        (work / "error.txt").write_text(text, encoding="utf-8")
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
