"""The kinds of value in a study file."""

from datetime import UTC, date, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
)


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


def _instant(value: Any) -> datetime:
    try:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise ValueError("should be a date written as 2019-01-14, year first") from None
    if not 1900 <= time.year <= 2150:
        raise ValueError("should lie between the years 1900 and 2150")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Formula = Annotated[float | str, PlainValidator(_formula, json_schema_input_type=float | str)]
Zone = Annotated[str, AfterValidator(_zone)]
Instant = Annotated[datetime, BeforeValidator(_instant, json_schema_input_type=str)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[int, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
