"""The Gymnasium face of a study."""

import math
import weakref
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cosim.clock import format_time
from cosim.control.interface import Observation
from cosim.errors import InputError, Problems, RunError
from cosim.interfaces.gym.episodes import Episodes
from cosim.interfaces.gym.reward import Reward, RewardLike
from cosim.interfaces.gym.spaces import HOUR, Actions, Observations
from cosim.study.load import Case

Vector = NDArray[np.float32]

MAX_FORECAST_STEPS = 10_000


class StudyEnv(gymnasium.Env[Vector, Vector]):
    """Made by `cosim.make_env`. `observation_names` and `action_names` name the entries."""

    def __init__(
        self,
        case: Case,
        problems: Problems,
        sensors: Sequence[str] | None,
        forecast: Mapping[str, int] | None,
        setpoints: Sequence[str] | Mapping[str, Any] | None,
        reward: RewardLike,
    ) -> None:
        self._episodes = episodes = Episodes(case, _reach(forecast), problems)
        self._running = False
        # Also for an environment that is dropped, or still open when Python ends.
        weakref.finalize(self, episodes.close)
        try:
            with problems.gather("make_env: reward"):
                self._reward = Reward(episodes.setup, reward)
            with problems.gather("make_env"):
                self._actions = Actions(episodes.district, _listed(setpoints))
            first = episodes.begin(None).obs
            if sensors is None:
                states = episodes.setup.district.signals.states
                own = [n for n, value in first.sensors.items() if n in states and np.ndim(value)]
                sensors = [HOUR, *own]
            forecast = dict.fromkeys(first.forecast, 1) if forecast is None else dict(forecast)
            with problems.gather("make_env"):
                self._seen = Observations(episodes.district, first, _listed(sensors), forecast)
            problems.raise_any()
        except BaseException:
            episodes.close()
            raise
        self.observation_names, self.action_names = self._seen.names, self._actions.names
        largest = float(np.finfo(np.float32).max)
        self.observation_space = gymnasium.spaces.Box(-largest, largest, (len(self._seen.names),))
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.action_names),))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """`seed` replaces the study's seed from now on. Without one, the episode repeats."""
        if options:
            raise InputError(f"reset takes no options, but got {options!r:.60}; see make_env")
        super().reset(seed=seed)
        self._running = False
        obs = self._episodes.begin(seed).obs
        self._running = True
        return self._vector(obs), {"time": obs.time}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        setpoints, clipped = self._actions.setpoints(action)
        self._running = False  # stays so if the step fails
        obs, rows, last = self._episodes.answer(setpoints)
        setup, reward = self._episodes.setup, 0.0
        for tick, row in rows.items():
            earned, signals = self._reward.of(row)
            if tick >= setup.warmup:
                reward += earned / len(rows)
        if not math.isfinite(reward):
            raise _not_a_number(obs, "the reward")
        vector, self._running = self._vector(obs), not last
        info = {"time": obs.time, "signals": signals, "clipped": clipped}
        return vector, reward, False, last, info

    def _vector(self, obs: Observation) -> Vector:
        vector = self._seen.vector(obs).astype(np.float32)
        if len(bad := np.flatnonzero(~np.isfinite(vector))):
            raise _not_a_number(obs, self.observation_names[bad[0]])
        return vector

    def close(self) -> None:
        self._running = False
        self._episodes.close()


def _listed(names: Any) -> Any:
    return [names] if isinstance(names, str) else names


def _reach(forecast: Mapping[str, int] | None) -> int:
    if forecast is None:
        return 1
    if not isinstance(forecast, Mapping) or not all(
        isinstance(steps, Integral) and 1 <= int(steps) <= MAX_FORECAST_STEPS
        for steps in forecast.values()
    ):
        raise InputError(
            f"make_env: forecast: give 1 to {MAX_FORECAST_STEPS} periods for each signal, such as "
            f"{{'pv_kw': 4}}, not {forecast!r:.60}"
        )
    return max(forecast.values(), default=0)


def _not_a_number(obs: Observation, what: str) -> RunError:
    return RunError(
        f"At {format_time(obs.time)}, {what} is no finite number. If the action overloaded the "
        "grid so that its power flow failed, narrow the ranges in `setpoints`."
    )
