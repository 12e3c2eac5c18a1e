"""For each of the study's report.splits: energy shares in winter, summer and the whole run."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.report.periods import seasons
from cosim.report.plots import Figure, axis, figure, plain
from cosim.report.runs import Runs
from cosim.results.comparison import format_value

# From Tol's colour-blind safe schemes, and apart from the colours of the runs.
_COLOURS = ("#88ccee", "#332288", "#ddcc77", "#882255", "#44aa99", "#999933", "#aa4499", "#bbbbbb")
_LEAST_MWH = 1e-9  # less is rounding, and has no meaningful shares


class Bar(NamedTuple):
    run: str
    days: float
    energy_mwh: dict[str, float]

    def share_pct(self, part: str) -> float | None:
        total_mwh = sum(self.energy_mwh.values())
        if part not in self.energy_mwh or total_mwh < _LEAST_MWH:
            return None
        return round(100 * self.energy_mwh[part] / total_mwh, 4)


def content(runs: Runs) -> dict[str, Any] | None:
    titles = dict.fromkeys(t for shown in runs.drawn for t in shown.study["report"]["splits"])
    if not titles:
        return None
    splits = [_split(runs, title) for title in titles]
    return {"splits": splits, "number": format_value, "runs": runs}


def _split(runs: Runs, title: str) -> dict[str, Any]:
    months = {f"{season.name} ({season.span})": season.months for season in seasons(runs)}
    months["Whole run"] = tuple(range(1, 13))
    panels: dict[str, list[Bar]] = {name: [] for name in months}
    notes = []
    for shown in runs.drawn:
        if not (formulas := shown.study["report"]["splits"].get(title)):
            notes.append(f"{shown.label} has no such split.")
            continue
        try:
            power_kw = np.array([shown.series(formula) for formula in formulas.values()])
        except InputError as error:
            notes.append(f"{shown.label} is left out: {error}")
            continue
        known = ~np.isnan(power_kw).any(axis=0)
        if not known.all():
            notes.append(f"{shown.label}: {(~known).sum()} steps without a value are left out.")
        month, step_h = shown.recorded.times.tz_convert(runs.zone).month, shown.clock.step_s / 3600
        for name, chosen in months.items():
            if (steps := known & month.isin(chosen)).any():
                energy_mwh = (power_kw[:, steps].sum(axis=1) * step_h / 1000).tolist()
                by_part = dict(zip(formulas, energy_mwh, strict=True))
                panels[name].append(Bar(shown.label, steps.sum() * step_h / 24, by_part))
    # A season that is the whole of every run would only repeat that panel.
    panels = {
        name: bars
        for name, bars in panels.items()
        if bars and (name == "Whole run" or bars != panels["Whole run"])
    }
    parts = dict.fromkeys(p for bars in panels.values() for bar in bars for p in bar.energy_mwh)
    colours = dict(zip(parts, cycle(_COLOURS)))
    return {
        "title": title,
        "notes": notes,
        "colours": colours,
        "panels": [(name, bars, _stacked(bars, colours)) for name, bars in panels.items()],
    }


def _stacked(bars: list[Bar], colours: dict[str, str]) -> Figure:
    rows = list(range(len(bars)))
    traces = []
    for part, colour in colours.items():
        shares = [bar.share_pct(part) for bar in bars]
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": plain(part),
                "x": shares,
                "y": rows,
                "width": 0.5,
                "marker": {"color": colour},
                "text": [f"{share:.0f}" if share and abs(share) >= 5 else "" for share in shares],
                "textposition": "inside",
                "textangle": 0,
                "insidetextanchor": "middle",
                "hoverinfo": "text",
                "hovertext": [
                    f"{plain(bar.run)}<br>{plain(part)}<br>{share or 0:.1f} %, "
                    f"{format_value(bar.energy_mwh.get(part))} MWh"
                    for bar, share in zip(bars, shares, strict=True)
                ],
            }
        )
    # Above its bar, a long name takes no width from the plot.
    names = [
        {
            "text": plain(f"{bar.run}: {format_value(sum(bar.energy_mwh.values()))} MWh"),
            **{"x": 0, "xref": "paper", "xanchor": "left"},
            **{"y": row - 0.25, "yanchor": "bottom", "showarrow": False},
        }
        for row, bar in enumerate(bars)
    ]
    drawing = figure(
        traces,
        barmode="relative",
        hovermode="closest",
        showlegend=False,
        annotations=names,
        height=56 + 52 * len(bars),
        margin={"l": 8, "r": 16, "t": 8, "b": 40},
        xaxis=axis("Share of energy (%)", showgrid=False, zeroline=False, fixedrange=True),
        yaxis={"visible": False, "range": [len(bars) - 0.6, -0.7], "fixedrange": True},
    )
    table = [[b.run, p, mwh, b.share_pct(p)] for b in bars for p, mwh in b.energy_mwh.items()]
    return drawing | {"table": [["run", "part", "energy_mwh", "share_pct"], *table]}
