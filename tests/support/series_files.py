"""Reads time series as a run does, without a study around them."""

from datetime import UTC, datetime

from cosim.clock import Clock
from cosim.district.input_files import SignalFiles
from cosim.inputs.profiles.files import read_profiles
from cosim.inputs.series.gaps import usable
from cosim.inputs.series.series import FileSeries
from cosim.inputs.tables.options import ReadOptions
from cosim.study.keys.data import Source


def whole_file(path, step_s, zone):
    """All columns of a profile file, over all its whole steps."""
    series, _ = read_profiles([path], ReadOptions(zone), {}, {})
    clock = series.span(step_s)
    usable(series, clock, clock, "refuse", "profiles")
    return FileSeries.even(
        str(path), clock, {name: series.on(clock, name) for name in series.columns}
    )


def signal_values(file, start, steps, signal="load_kw", step_s=900, **keys):
    """`start` is in UTC."""
    run = Clock(datetime.fromisoformat(start).replace(tzinfo=UTC), step_s, steps)
    files = [str(path) for path in file] if isinstance(file, list) else str(file)
    source = Source(file=files, **keys)
    series, _ = usable(
        SignalFiles(run, run).read(source, signal, "key"), run, run, source.gaps, "key"
    )
    return series.on(run, signal)
