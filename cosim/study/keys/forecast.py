"""The keys for forecasters."""

from pydantic import ValidationInfo, field_validator

from cosim.study.keys.control import Choice
from cosim.study.keys.fields import NotNegative


class SignalForecast(Choice):
    scale: NotNegative = 1


class Forecast(Choice):
    use: str = "perfect"
    signals: dict[str, SignalForecast] = {}

    @field_validator("signals")
    @classmethod
    def _inherit(
        cls, signals: dict[str, SignalForecast], info: ValidationInfo
    ) -> dict[str, SignalForecast]:
        """A signal that names no forecaster gets the default one, and its options."""
        use, options = info.data.get("use"), info.data.get("options", {})
        return {
            name: own
            if own.use
            else own.model_copy(update={"use": use, "options": options | own.options})
            for name, own in signals.items()
        }
