"""Prices as far as the day-ahead market has published them."""

from datetime import datetime, timedelta
from numbers import Real
from zoneinfo import ZoneInfo

from cosim.errors import InputError
from cosim.forecast.forecasters import Forecaster

PRICES = ("import_eur_kwh", "export_eur_kwh")


class DayAhead(Forecaster):
    """The true prices to the end of the last published day, and then those 24 hours again."""

    # It has no `predict`: the service reads the published prices for it.

    def __init__(self, published_h: float = 13) -> None:
        if isinstance(published_h, bool) or not isinstance(published_h, Real):
            published_h = -1
        if not 0 <= published_h <= 24:
            raise InputError("options.published_h must be a local hour from 0 to 24")
        self._published_h = published_h

    def known_steps(self, time: datetime) -> int:
        local = time.astimezone(ZoneInfo(self.zone))
        days = 2 if local.hour + local.minute / 60 >= self._published_h else 1
        midnight = local.replace(hour=0, minute=0, second=0) + timedelta(days=days)
        return max(1, int(midnight.timestamp() - time.timestamp()) // self.step_s)
