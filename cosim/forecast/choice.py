"""Makes the forecasters that a study chooses, and finds what is wrong with the choice."""

import copy
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

from cosim.clock import Clock
from cosim.district.inputs import WEATHER_SIGNALS, Inputs
from cosim.errors import InputError, Problems, suggest
from cosim.forecast.day_ahead import PRICES, DayAhead
from cosim.forecast.forecasters import Forecaster, FromWeather, Perfect
from cosim.forecast.from_file import Replay
from cosim.plugins import check_options, load_class, user_traceback
from cosim.study.keys.control import Choice
from cosim.study.load import Case

MAX_HISTORY_DAYS = 3660


def days_needed(case: Case, problems: Problems) -> float:
    """How far the inputs must reach back. It is asked before the signals are known."""
    settings, days = case.settings.forecast, [0.0]
    for signal in [None, *settings.signals]:
        with problems.gather(_place(case, signal)):
            choice = settings if signal is None else settings.signals[signal]
            forecaster = _make(choice)
            if isinstance(forecaster, FromWeather) and signal in (None, *WEATHER_SIGNALS):
                raise InputError(
                    f"{choice.use} works from the weather's forecast, so it cannot forecast the "
                    "weather or be the default; choose another here, such as naive, and set "
                    f"`forecast.signals.SIGNAL: {choice.use}` for the signals that it is meant for"
                )
            days.append(reach_days(forecaster))
    return max(days)


def reach_days(forecaster: Forecaster) -> float:
    if isinstance(forecaster, FromWeather):
        # At least the day that stands in for a perfect forecast of the weather.
        return max(forecaster.history_days + forecaster.training_days, 1)
    return forecaster.history_days


def make_forecasters(
    case: Case, inputs: Inputs, clock: Clock, day_ahead: bool = False
) -> dict[str, Forecaster]:
    """One for each signal, the weather first, since others work from its forecast.

    With `day_ahead`, published prices replace those that the default would have to guess.
    """
    settings, problems, made = case.settings.forecast, Problems(), {}
    signals = dict.fromkeys([*WEATHER_SIGNALS, *inputs.district, *inputs.building])
    for signal in settings.signals:
        if signal not in signals:
            hint = suggest(signal, signals)
            problems.add(f"{_place(case, signal)}: there is no signal '{signal}'; {hint}")
    problems.raise_any()
    for signal in signals:
        with problems.gather(_place(case, signal)):
            made[signal] = _make(settings.signals.get(signal, settings))
            guessed = signal not in settings.signals and not isinstance(
                made[signal], Perfect | Replay
            )
            if day_ahead and guessed and signal in PRICES:
                made[signal] = DayAhead()
            digest = hashlib.sha256(f"forecast {case.settings.seed} {signal}".encode()).digest()
            with _starting(type(made[signal])):
                made[signal].signal, made[signal].seed = signal, int.from_bytes(digest[:4])
                made[signal].step_s, made[signal].zone = clock.step_s, clock.zone
                made[signal].setup()
    problems.raise_any()
    return made


def _place(case: Case, signal: str | None) -> str:
    own = signal in case.settings.forecast.signals
    return case.place(f"forecast.signals.{signal}" if own else "forecast")


def _make(choice: Choice) -> Forecaster:
    kind = load_class(choice.use or "", "forecasters", (Forecaster,))
    predicts = getattr(kind, "predict", None) is not Forecaster.predict
    if not (predicts or issubclass(kind, Perfect | FromWeather | DayAhead)):
        raise InputError(f"{kind.__name__} needs a method predict(self, time, past, steps)")
    check_options(kind, choice.options)
    with _starting(kind):
        forecaster: Forecaster = kind(**copy.deepcopy(choice.options))
    for name in ["history_days", *["training_days"] * isinstance(forecaster, FromWeather)]:
        days: object = getattr(forecaster, name)
        if not isinstance(days, Real) or not 0 <= float(days) <= MAX_HISTORY_DAYS:
            raise InputError(
                f"{name} of {kind.__name__} is {days!r:.60}; "
                f"give a number from 0 to {MAX_HISTORY_DAYS}"
            )
    return forecaster


@contextmanager
def _starting(kind: type) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{kind.__name__} failed to start:\n{user_traceback(error)}") from None
