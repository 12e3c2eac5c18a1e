"""The process of one campaign run. It sends its progress, and then its error or None."""

import faulthandler
from pathlib import Path
from typing import Any

from cosim.errors import InputError, Problems, RunError


def run_in_child(connection: Any, request: dict[str, Any], out: Path) -> None:
    faulthandler.enable()
    from cosim.execution.execute import run_case
    from cosim.study.load import Case
    from cosim.study.schema import Settings

    settings = Settings.model_validate(request["study"])
    places = {tuple(key): place for key, place in request["places"]}

    def progress(done: int, total: int) -> None:
        if done % max(1, total // 100) == 0:
            connection.send(done / total)

    try:
        run_case(
            Case(settings, request["scenario"], request["source"], places),
            out,
            Problems(),
            progress,
            resume=out.exists(),
        )
        connection.send(None)
    except (InputError, RunError) as error:
        connection.send(error)
