"""A study as a Gymnasium environment. Gymnasium is imported only when one is made."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from cosim.api import StudyLike, with_period
from cosim.errors import Problems
from cosim.study.load import Study, load_study

if TYPE_CHECKING:
    from cosim.interfaces.gym.env import StudyEnv


def make_env(
    study: StudyLike,
    scenario: str | None = None,
    *,
    start: str | date | None = None,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    sensors: Sequence[str] | None = None,
    forecast: Mapping[str, int] | None = None,
    setpoints: Sequence[str] | Mapping[str, tuple[float | str, float | str] | None] | None = None,
    reward: str | Callable[[Mapping[str, float]], float] | None = None,
) -> "StudyEnv":
    """A Gymnasium environment in which one agent takes the place of the study's controllers.

    It observes `sensors`, and `forecast[name]` periods of each forecast. Its action holds
    `setpoints`, scaled so that -1 and 1 are the ends of each one's range. `reward` is a formula
    on the signals of the step just made, or a function of them. Raises `InputError` for bad input.
    """
    if find_spec("gymnasium") is None:
        raise ModuleNotFoundError(
            "cosim.make_env needs Gymnasium; run: pip install 'district-cosim[gym]'",
            name="gymnasium",
        )
    from cosim.interfaces.gym.env import StudyEnv

    study = study if isinstance(study, Study) else load_study(study)
    problems = Problems()
    case = study._case(scenario, with_period(overrides, start, days), problems)
    return StudyEnv(case, problems, sensors, forecast, setpoints, reward)
