"""Writes report.html. A section is a module in sections/ and a template of the same name."""

from importlib import import_module
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from cosim.errors import InputError
from cosim.report import heading
from cosim.report.plots import axis, figure
from cosim.report.runs import COLOURS, gather
from cosim.results.run_folder import record_of
from cosim.system.folders import replacing

# In the page's order. Each `content` gives its template's variables, or None to show nothing.
_SECTIONS = (
    "audit",
    "notices",
    "kpis",
    "forecast_value",
    "forecasts",
    "campaign",
    "violations",
    "by_building",
    "curves",
    "splits",
    "schedules",
    "maps",
    "pipes",
    "building",
    "provenance",
)

_OF_SERIES = ("by_building", "curves", "splits", "schedules")


def _few(labels: list[str]) -> str:
    more = len(labels) - 8
    return ", ".join(labels[:8]) + f" and {more} more" * (more > 0)


def write_report(folders: list[Path]) -> Path:
    """Write one offline page on these run or campaign folders into the first, and give its path."""
    runs = gather(folders)
    templates = Environment(
        loader=PackageLoader("cosim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["few"] = _few
    no_series = all(record_of(shown.run) == "kpis" for shown in runs.drawn)  # a notice says so
    sections = {
        name: Markup(templates.get_template(f"sections/{name}.html").render(variables))
        for name in _SECTIONS
        if not (no_series and name in _OF_SERIES)
        if (variables := import_module(f"cosim.report.sections.{name}").content(runs)) is not None
    }
    page = templates.get_template("page.html").render(
        heading.content(runs),
        sections=sections,
        plotly=Markup(get_plotlyjs()),
        style={"layout": figure([])["layout"], "axis": axis(""), "colours": COLOURS},
    )
    path = folders[0] / "report.html"
    try:
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; name a writable folder first"
        ) from None
    return path
