"""A controller's place in the district. Worker processes import this, so it stays light."""

from dataclasses import dataclass
from typing import Any

from cosim.control.api import Building, Controller, DistrictController
from cosim.plugins import load_class


@dataclass(frozen=True)
class Seat:
    """All that a process needs to start one controller."""

    place: str
    use: str
    options: dict[str, Any]
    period_s: int | None
    site: Building
    rows: tuple[int, ...]
    fallbacks: tuple["Seat", ...] = ()
    guards: bool = False


def controller_class(use: str) -> type:
    if use.startswith(("http://", "https://")):
        from cosim.remote import client

        return client.controller_class(use)
    if use.lower().endswith(".fmu"):
        from cosim.control import fmu

        return fmu.controller_class(use)
    return load_class(use, "controllers", (Controller, DistrictController))
