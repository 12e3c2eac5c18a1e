"""The keys for controllers and forecasters."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from cosim.moved import current_path
from cosim.study.keys.fields import Delay, NotNegative, Seconds, Section, Share


class Choice(Section):
    use: Annotated[str, AfterValidator(current_path)] | None = None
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
    sensor_delay_s: Delay = 0
    sensor_loss: Share = 0
    setpoint_delay_s: Delay = 0
    setpoint_loss: Share = 0
    latency_s: Delay = 0


class Control(ControllerChoice):
    buildings: dict[str, ControllerChoice] = {}
    district: ControllerChoice = ControllerChoice()
    guard: Choice = Choice()
    placement: Literal["auto", "inline", "pool", "per-building"] = "auto"
    workers: Annotated[int, Field(ge=1, le=256)] | None = None
    on_error: Literal["stop", "fallback"] = "stop"
    fallback: Choice = Choice()
    timeout_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    realism: Realism = Realism()
