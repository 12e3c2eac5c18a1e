"""The BDEW and VDI 4655 daily shapes and the DWD weather files that demandlib ships."""

import csv
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from cosim.arrays import Floats


def demandlib_file(name: str) -> Path:
    return Path(str(distribution("demandlib").locate_file(f"demandlib/{name}")))


def _rows(name: str) -> list[list[str]]:
    return list(csv.reader(demandlib_file(name).read_text(encoding="utf-8").splitlines()))


def _smooth(day: Floats, width_quarters: float) -> Floats:
    """A Gaussian blur that wraps around midnight."""
    apart = np.abs(np.subtract.outer(np.arange(96), np.arange(96)))
    weights = np.exp(-0.5 * (np.minimum(apart, 96 - apart) / width_quarters) ** 2)
    return np.asarray(day @ weights / weights[0].sum())


@cache
def household_days() -> Floats:
    """BDEW H25 by month, day type (Saturday, Sunday, workday) and quarter hour."""
    values = np.array([row[1:] for row in _rows("bdew/bdew_data/h25.csv")[2:98]], dtype=np.float64)
    return values.T.reshape(12, 3, 96)


@cache
def heating_days() -> Floats:
    """BDEW gas hour factors of apartment blocks, by temperature class and quarter hour."""
    rows = [r for r in _rows("bdew/bdew_data/shlp_hour_factors.csv") if r[3:5] == ["11", "MFH"]]
    hours = np.array([row[5:] for row in rows], dtype=np.float64).T
    return _smooth(np.repeat(hours, 4, axis=1) * 24, 1.0)


@cache
def hot_water_days() -> Floats:
    """VDI 4655 hot water of apartment blocks, by day type (workday, Sunday) and quarter hour.

    Each typical day is one measured day with its random draws, so they are averaged and blurred.
    """
    rows = [row for row in _rows("vdi/vdi_data/VDI_4655_Typtage.csv") if row[0] == "MFH"]
    by_type = [[float(row[5]) for row in rows if row[1][1] == kind] for kind in "WS"]
    days = np.array([np.reshape(values, (-1, 96)).mean(axis=0) for values in by_type])
    return _smooth(days / days.mean(axis=1, keepdims=True), 2.0)
