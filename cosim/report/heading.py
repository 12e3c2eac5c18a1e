"""What was studied, and over which period."""

from typing import Any

from cosim.clock import DAY_S
from cosim.report.periods import dates, whole
from cosim.report.runs import Runs


def content(runs: Runs) -> dict[str, Any]:
    studies = [item.run.info["study"] for item in runs.listed if item.run]
    periods: dict[str, list[str]] = {}
    for shown in runs.shown:
        clock = shown.clock
        days = clock.steps * clock.step_s / DAY_S
        step = f"{clock.step_s} s" if clock.step_s % 60 else f"{clock.step_s // 60} min"
        text = (
            f"{dates(whole(clock, runs.zone))} ({runs.zone}), "
            f"{days:g} day{'s' * (days != 1)} in steps of {step}"
        )
        periods.setdefault(text, []).append(shown.label)
    return {
        "title": ", ".join(dict.fromkeys(s["name"] for s in studies if s["name"])) or "Results",
        "descriptions": list(dict.fromkeys(s["description"] for s in studies if s["description"])),
        "periods": periods,
    }
