"""What a run does about gaps: it refuses those in its period, or fills and counts them."""

from dataclasses import replace

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.clock import DAY_S, Clock
from cosim.errors import InputError, warn
from cosim.inputs.series.series import FileSeries, Filled
from cosim.inputs.times.resampling import QUARTER_S, integral_at

_NEAR_DAYS, _FAR_DAYS = 14, 60
_NAMED = 4


def usable(
    series: FileSeries, wanted: Clock, run: Clock, gaps: str, key: str
) -> tuple[FileSeries, Clock]:
    """The series with its gaps dealt with, and as much of `wanted` as it holds around the run."""
    wanted = within(wanted, run, series.span(run.step_s), series.name, key)
    if gaps != "refuse":
        series = fill(series, gaps, wanted)
        if series.filled:
            warn(describe_filled(series, gaps))
    first = round((run.start - wanted.start).total_seconds() / run.step_s)
    start, stop = 0, wanted.steps
    for column in series.columns:
        ticks = series.gaps_on(wanted, column)
        inside = ticks[(ticks >= first) & (ticks < first + run.steps)]
        if len(inside):
            more = f" ({len(inside)} steps of the run lack a value)" * (len(inside) > 1)
            fix = f"correct the file, or set `{key}.gaps` to interpolate or typical"
            if gaps != "refuse":
                fix = "no readings near it can fill it, so correct the file"
            raise InputError(f"{series.explain(column, wanted, int(inside[0]))}{more}; {fix}")
        start = max(start, int(ticks[ticks < first].max(initial=-1)) + 1)
        stop = min(stop, int(ticks[ticks >= first].min(initial=stop)))
    return series, wanted.window(start, stop)


def within(wanted: Clock, run: Clock, span: Clock | None, name: object, key: str = "") -> Clock:
    """The whole steps of `wanted` that a file spans, which must include the run."""
    if span is None:
        return wanted
    if span.start > run.start or span.end < run.end:
        a_year = bool(key) and (span.end - span.start).days >= 365
        raise InputError(
            f"{name} is too short: it covers {span.period}, but the run needs {run.period}; "
            "give a longer file, or change --start and --days (time.start and time.days)"
            + (f", or set `{key}.typical_year: true` to use it for any year" if a_year else "")
        )
    return wanted.window(
        max(0, -int((wanted.start - span.start).total_seconds() // run.step_s)),
        min(wanted.steps, int((span.end - wanted.start).total_seconds() // run.step_s)),
    )


def fill(series: FileSeries, method: str, wanted: Clock) -> FileSeries:
    """Fills the gaps that touch `wanted`, at the file's own step."""
    first_s, stop_s = round(wanted.start.timestamp()), round(wanted.end.timestamp())
    if series.typical_offset_s is not None:
        first_s, stop_s = series.edges_s[[0, -1]].tolist()
    old_s = series.edges_s
    missing = np.any([np.isnan(values) for values in series.columns.values()], axis=0)
    holes = np.flatnonzero(missing & (old_s[1:] > first_s) & (old_s[:-1] < stop_s))
    if not len(holes):
        return series
    even = np.mean(np.diff(old_s) == series.step_s) > 0.5
    step_s = series.step_s if even else max(series.step_s, QUARTER_S)
    cuts_s = [
        np.arange(start_s + max(0, first_s - start_s) // step_s * step_s, end_s, step_s)
        for start_s, end_s in zip(
            old_s[holes], old_s[holes + 1].clip(max=stop_s + step_s), strict=True
        )
        if end_s - start_s > 1.5 * step_s
    ]
    edges_s = np.unique(np.concatenate([old_s, *cuts_s]))
    source = np.searchsorted(old_s, edges_s[:-1], "right") - 1
    needed = (edges_s[1:] > first_s) & (edges_s[:-1] < stop_s)
    columns, filled, lengths_s = {}, {}, np.diff(edges_s)
    for name, old in series.columns.items():
        values = columns[name] = old[source]
        gaps = np.flatnonzero(np.isnan(values) & needed)
        if len(gaps) and not np.isnan(values).all():
            known = series.known[name][source] if name in series.known else None
            values[gaps] = _estimate(values, edges_s, gaps, method, known)
            filled[name] = Filled(len(gaps), int(lengths_s[gaps].sum()))
    return replace(series, edges_s=edges_s, columns=columns, known={}, filled=filled)


def describe_filled(series: FileSeries, method: str) -> str:
    how = "by interpolation" if method == "interpolate" else "with typical values"
    parts = [
        f"{own.values} value{'s' * (own.values > 1)} of {name} ({own.seconds / 3600:.4g} h)"
        for name, own in list(series.filled.items())[:_NAMED]
    ]
    if rest := list(series.filled.values())[_NAMED:]:
        parts.append(f"{sum(own.values for own in rest)} values of {len(rest)} more columns")
    return f"gaps in {series.short_name} were filled {how}: {', '.join(parts)}"


def _estimate(
    values: Floats, edges_s: Ints, gaps: Ints, method: str, known: Floats | None
) -> Floats:
    middles_s, sound = (edges_s[:-1] + edges_s[1:]) / 2, ~np.isnan(values)
    estimate: Floats = np.interp(middles_s[gaps], middles_s[sound], values[sound])
    if method == "typical":
        estimate = _typical(values, edges_s, gaps)
    if known is None:
        return estimate
    # A meter has counted what passed during its gap, so only the shape is estimated.
    counted, lengths_s = known[gaps], np.diff(edges_s)[gaps]
    if method == "typical":
        gap = np.cumsum(np.diff(gaps, prepend=-2) > 1)
        weights_s = np.where(np.isnan(counted), 0, lengths_s)
        shaped = np.bincount(gap, np.nan_to_num(estimate) * weights_s)[gap]
        total = np.bincount(gap, np.nan_to_num(counted) * weights_s)[gap]
        scalable = (shaped > 0) & (total > 0) & ~np.isnan(counted + estimate)
        counted = np.where(scalable, estimate * total / np.where(scalable, shaped, 1), counted)
    return np.where(np.isnan(counted), estimate, counted)


def _typical(values: Floats, edges_s: Ints, gaps: Ints) -> Floats:
    """The mean at that time of day on nearby days: like days if any, weekend or working."""
    starts_s, ends_s = edges_s[gaps], edges_s[gaps + 1]
    amount = integral_at(np.nan_to_num(values), edges_s)
    covered_s = integral_at(1.0 * ~np.isnan(values), edges_s)
    estimate = np.full(len(gaps), np.nan)
    for days, like_only in ((_NEAR_DAYS, True), (_FAR_DAYS, False)):
        total, total_s = np.zeros((2, len(gaps)))
        for shift_s in DAY_S * np.arange(-days, days + 1):
            like = (_weekend(starts_s + shift_s) == _weekend(starts_s)) | (not like_only)
            total += like * (amount(ends_s + shift_s) - amount(starts_s + shift_s))
            total_s += like * (covered_s(ends_s + shift_s) - covered_s(starts_s + shift_s))
        found = np.isnan(estimate) & (total_s > 0)
        estimate[found] = total[found] / total_s[found]
        if not np.isnan(estimate).any():
            break
    return estimate


def _weekend(times_s: Ints) -> np.ndarray:
    return (times_s // DAY_S + 3) % 7 >= 5  # 1 January 1970 was a Thursday
