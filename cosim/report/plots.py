"""Plotly figures as plain data, which the page's script draws."""

import html
import math
from typing import Any

from cosim.arrays import Floats
from cosim.report.runs import FinishedRun

Figure = dict[str, Any]


def plain(text: str) -> str:
    """Plotly reads tags, entities and %{fields} in its text; this keeps them literal."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def numbers(values: Floats, digits: int = 6) -> list[float | None]:
    return [
        float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()
    ]


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": plain(title), "standoff": 8},
        "automargin": True,
        "gridcolor": "#e8ebee",
        "zerolinecolor": "#aab2ba",
        **more,
    }


def line(shown: FinishedRun, x: list[Any], y: Floats, width: float) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines" if len(x) > 1 else "markers",
        "name": plain(shown.label),
        "x": x,
        "y": numbers(y),
        "line": {"color": shown.colour, "dash": shown.dash, "width": width},
    }


def figure(traces: list[dict[str, Any]], **layout: Any) -> Figure:
    return {
        "data": traces,
        "layout": {
            "height": 320,
            "margin": {"l": 56, "r": 12, "t": 28, "b": 40},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2933"},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "hovermode": "x unified",
            "hoverlabel": {"namelength": -1},
            **layout,
        },
    }
