"""The keys of a study file. docs/study-file.md describes them."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cosim.clock import DAY_S
from cosim.study.keys.control import Control
from cosim.study.keys.data import Profiles, Tariff
from cosim.study.keys.devices import District
from cosim.study.keys.fields import MAX_DAYS, Instant, Positive, Seconds, Section, Zone
from cosim.study.keys.forecast import Forecast
from cosim.study.keys.grid import Grid
from cosim.study.keys.heat import HeatNetwork
from cosim.study.keys.simulators import Simulator
from cosim.study.keys.weather import Weather

FORMAT = 1


class Time(Section):
    start: Instant = datetime(2019, 1, 1, tzinfo=UTC)
    days: Annotated[float, Field(gt=0, le=MAX_DAYS)] = 365
    step_s: Seconds = 900
    coupling_step_s: Positive | None = None
    warmup_days: Annotated[int, Field(ge=0, le=365)] = 0
    zone: Zone = "UTC"
    coldest_week: bool = False

    @model_validator(mode="before")
    @classmethod
    def _start_by_name(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.get("start") == "coldest-week":
            others = {key: own for key, own in value.items() if key != "start"}
            return others | {"coldest_week": True}
        return value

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
        ratio = self.step_s / (self.coupling_step_s or self.step_s)
        return max(1, round(min(ratio, 1e18)))  # the tiniest coupling step gives infinity


class Kpi(Section):
    formula: str
    label: str = ""


class Report(Section):
    curves: dict[str, str] = {}
    splits: dict[str, dict[str, str]] = {}
    schedules: dict[str, str] = {}
    by_building: dict[str, str] = {}


class Settings(Section):
    """A study with one scenario applied: all that a run depends on, besides its files."""

    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    time: Time = Time()
    weather: Weather = Weather()
    profiles: Profiles = Profiles()
    tariff: Tariff = Tariff()
    district: District = District()
    heat_network: HeatNetwork | None = None
    grid: Grid = Grid()
    simulators: dict[str, Simulator] = {}
    controller: Control = Control()
    forecast: Forecast = Forecast()
    kpis: dict[str, Kpi] = {}
    report: Report = Report()
    record: Literal["all", "district", "kpis"] | list[str] = "all"

    @field_validator("record", mode="before")
    @classmethod
    def _mode_or_names(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            return sorted(set(value)) or "kpis"
        if not isinstance(value, str) or value not in ("all", "district", "kpis"):
            raise ValueError(
                "must be all, district, kpis, or a list of signals such as [import_kw, net_kw]"
            )
        return value
