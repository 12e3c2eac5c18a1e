"""The keys of a study file. docs/study-file.md describes them."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from cosim.clock import DAY_S

FORMAT = 1
MAX_BUILDINGS = 5000
MAX_DAYS = 36_600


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


class Time(Section):
    start: Instant = datetime(2019, 1, 1, tzinfo=UTC)
    days: Annotated[float, Field(gt=0, le=MAX_DAYS)] = 365
    step_s: Seconds = 900
    coupling_step_s: Positive | None = None
    warmup_days: Annotated[int, Field(ge=0, le=365)] = 0
    zone: Zone = "UTC"

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if DAY_S % self.step_s:
            raise ValueError(f"step_s ({self.step_s}) must divide a day (86400 s)")
        if abs(self.step_s / self.substeps - (self.coupling_step_s or self.step_s)) > 1e-9:
            raise ValueError(
                f"coupling_step_s ({self.coupling_step_s:g}) must divide step_s ({self.step_s})"
            )
        if self.start.timestamp() % self.step_s:
            raise ValueError(f"start must be a whole number of {self.step_s} s steps past 00:00")
        if abs(self.steps * self.step_s - self.days * DAY_S) > 1 or not self.steps:
            raise ValueError(
                f"days ({self.days:g}) must be a whole number of {self.step_s} s steps"
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.days * DAY_S / self.step_s)

    @property
    def substeps(self) -> int:
        return max(1, round(self.step_s / (self.coupling_step_s or self.step_s)))


class Weather(Section):
    file: str | None = None
    reference_year: Annotated[int, Field(ge=1, le=15)] = 13


class Generator(Section):
    shape: str
    options: dict[str, Formula] = {}


class Profiles(Section):
    file: str | None = None
    zone: Zone | None = None
    generate: dict[str, Generator] = {}


class Device(Section):
    model: str
    buildings: list[str] | None = None
    prefix: str = ""
    parameters: dict[str, Formula] = {}
    inputs: dict[str, Formula] = {}
    outputs: dict[str, str] = {}
    setpoints: dict[str, str] = {}


class District(Section):
    buildings: Annotated[int, Field(ge=1, le=MAX_BUILDINGS)] | None = None
    table: str | None = None
    devices: dict[str, Device] = {}
    plant: dict[str, Device] = {}
    constants: dict[str, Formula] = {}
    totals: dict[str, Formula] = {}


class HeatNetwork(Device):
    model: str = "heat_network"
    pipes: str
    design_kw: Formula
    design_drop_k: Positive = 30
    service_pipe_m: NotNegative = 0


class Grid(Section):
    file: str | None = None
    solver: Literal["fast", "pandapower"] = "fast"
    building_kw: Formula = 0.0
    plant_kw: Formula = 0.0
    power_factor: Annotated[float, Field(gt=0, le=1)] = 0.95
    design_kw: Formula = 15.0
    plant_design_kw: Formula = 0.0
    buildings_per_feeder: Annotated[int, Field(ge=1)] = 5
    spacing_m: Positive = 50
    service_m: Positive = 20


class Choice(Section):
    use: str | None = None
    options: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"use": value} if isinstance(value, str) else value


class ControllerChoice(Choice):
    period_s: Seconds | None = None


class SensorError(Section):
    noise: NotNegative = 0
    bias: float = 0


class Realism(Section):
    sensors: dict[str, SensorError] = {}
    sensor_delay_s: NotNegative = 0
    sensor_loss: Share = 0
    setpoint_delay_s: NotNegative = 0
    setpoint_loss: Share = 0
    latency_s: NotNegative = 0


class Control(ControllerChoice):
    buildings: dict[str, ControllerChoice] = {}
    district: ControllerChoice = ControllerChoice()
    placement: Literal["auto", "inline", "pool", "per-building"] = "auto"
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    on_error: Literal["stop", "fallback"] = "stop"
    fallback: Choice = Choice()
    timeout_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    realism: Realism = Realism()


class Forecast(Choice):
    use: str = "perfect"


class Kpi(Section):
    formula: str
    label: str = ""


class Report(Section):
    curves: dict[str, str] = {}
    splits: dict[str, dict[str, str]] = {}


class Settings(Section):
    """A study with one scenario applied: all that a run depends on, besides its files."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    time: Time = Time()
    weather: Weather = Weather()
    profiles: Profiles = Profiles()
    district: District = District()
    heat_network: HeatNetwork | None = None
    grid: Grid = Grid()
    controller: Control = Control()
    forecast: Forecast = Forecast()
    kpis: dict[str, Kpi] = {}
    report: Report = Report()
