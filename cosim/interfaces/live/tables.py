"""The tables of live operation. Times are seconds since 1970 in UTC, which no dialect misreads."""

import sqlalchemy as sa
from sqlalchemy import Column, Double, Integer, String, Table, Text

FORMAT = 1
METADATA = sa.MetaData()


def _series(name: str) -> Table:
    return Table(
        name,
        METADATA,
        Column("time_s", Double, primary_key=True),
        Column("signal", String(255), primary_key=True),
        Column("value", Double),
    )


MEASUREMENTS = _series("cosim_measurements")
SETPOINTS = _series("cosim_setpoints")
SIGNALS = Table(
    "cosim_signals",
    METADATA,
    Column("signal", String(255), primary_key=True),
    Column("kind", String(16), primary_key=True),
    Column("safe_value", Double),
)
EVENTS = Table(
    "cosim_events",
    METADATA,
    Column("id", Integer, primary_key=True),
    Column("time_s", Double, nullable=False),
    Column("side", String(16), nullable=False),
    Column("kind", String(16), nullable=False),
    Column("count", Integer, nullable=False),
    Column("detail", Text, nullable=False),
)
RUN = Table(
    "cosim_run",
    METADATA,
    Column("id", Integer, primary_key=True, autoincrement=False),  # always 1: one run a database
    Column("format", Integer, nullable=False),
    Column("simulated", sa.Boolean, nullable=False),
    Column("study", Text, nullable=False),
    Column("input_hashes", Text, nullable=False),
)
STATE = Table(
    "cosim_state",
    METADATA,
    Column("side", String(16), primary_key=True),
    Column("owner", String(32), nullable=False),
    Column("next_tick", Integer, nullable=False),
    Column("state", sa.LargeBinary),
)
