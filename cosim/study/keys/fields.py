"""The kinds of value in a study file."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from cosim.clock import DAY_S

MAX_DAYS = 36_600

_DATES = ("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y")


def _formula(value: Any) -> float | str:
    if isinstance(value, int | float):
        return float(value)
    if not isinstance(value, str):
        raise ValueError("should be a number or a formula")
    return value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be a time zone such as Europe/Vienna or UTC") from None
    return name


def _date_in_words(text: str) -> datetime:
    readings = set()
    for pattern in _DATES:
        with suppress(ValueError):
            readings.add(datetime.strptime(text, pattern))
    if len(readings) != 1:
        cause = "day and month can be read either way; it " if readings else ""
        raise ValueError(f"{cause}should be a date written as 2019-01-14, year first")
    return readings.pop()


def _instant(value: Any) -> datetime:
    try:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        time = _date_in_words(str(value))
    if not 1900 <= time.year <= 2150:
        raise ValueError("should lie between the years 1900 and 2150")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Formula = Annotated[float | str, PlainValidator(_formula, json_schema_input_type=float | str)]
Zone = Annotated[str, AfterValidator(_zone)]
Instant = Annotated[datetime, BeforeValidator(_instant, json_schema_input_type=str)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[int, Field(gt=0, le=MAX_DAYS * DAY_S)]
Delay = Annotated[float, Field(ge=0, le=MAX_DAYS * DAY_S)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
