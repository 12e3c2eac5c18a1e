"""What a user may say about a file that does not speak for itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """`key` is where the study file sets these, for messages."""

    zone: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_column: tuple[str, ...] = ()
    stamps: str | None = None
    key: str = "profiles"
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    study_zone: str = "UTC"  # for dates without a year
    files: int = 1  # of which this is one
