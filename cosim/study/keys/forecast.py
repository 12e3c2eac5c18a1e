"""The keys for forecasters."""

from cosim.study.keys.control import Choice
from cosim.study.keys.fields import NotNegative


class SignalForecast(Choice):
    scale: NotNegative = 1


class Forecast(Choice):
    use: str = "perfect"
    signals: dict[str, SignalForecast] = {}
