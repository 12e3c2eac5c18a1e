"""The `campaign` section of a study file, and the points that it asks for."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.errors import InputError
from cosim.study.keys.fields import Section

MAX_RUNS = 10_000
MAX_COMBINATIONS = 1_000_000  # more than MAX_RUNS, since --set and --sweep may replace some keys


def distinct(values: list[Any]) -> list[Any]:
    if not 0 < len(values) <= MAX_RUNS:
        raise ValueError(f"needs from 1 to {MAX_RUNS} values")
    for number, value in enumerate(values):
        if values.index(value) < number:
            raise ValueError(f"should name {value!r:.60} only once")
    return values


def _rising(ends: list[Any]) -> list[Any]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("should be [lowest, highest]")
    return ends


class Sample(Section):
    method: Literal["latin-hypercube", "sobol"] = "latin-hypercube"
    points: Annotated[int, Field(ge=1, le=MAX_RUNS)]
    seed: Annotated[int, Field(ge=0)] = 0
    ranges: dict[str, Annotated[list[float], AfterValidator(_rising)]] = Field({})
    integers: dict[str, Annotated[list[int], AfterValidator(_rising)]] = Field({})

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if not 0 < len(self.ranges) + len(self.integers) <= 100:
            raise ValueError("give from 1 to 100 ranges, as `ranges: {key: [lowest, highest]}`")
        if self.method == "sobol" and self.points.bit_count() != 1:
            raise ValueError("a Sobol design is even only with 2, 4, 8, 16, ... points")
        return self

    def draw(self) -> list[dict[str, Any]]:
        from scipy.stats import qmc

        keys = sorted([*self.ranges, *self.integers])  # so that their order in the file is free
        engine = qmc.Sobol if self.method == "sobol" else qmc.LatinHypercube
        rows = engine(len(keys), seed=self.seed).random(self.points).tolist()
        return [{k: self._scale(k, u) for k, u in zip(keys, row, strict=True)} for row in rows]

    def _scale(self, key: str, share: float) -> float:
        if key in self.integers:
            first, last = self.integers[key]
            return min(last, first + math.floor(share * (last - first + 1)))
        low, high = self.ranges[key]
        # A millionth of the range keeps labels short.
        value = round(low + share * (high - low), 6 - math.floor(math.log10(high - low)))
        return min(high, max(low, value))


class CampaignDesign(Section):
    scenarios: Annotated[list[str], AfterValidator(distinct)] | None = None
    sweep: dict[str, Annotated[list[Any], AfterValidator(distinct)]] = Field({})
    seeds: Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(distinct)] | None = None
    sample: Sample | None = None

    @model_validator(mode="after")
    def _keys_vary_once(self) -> Self:
        keys = [key for key, _, _ in self.varied()]
        if twice := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(f"{twice[0]} is varied in two places; keep one")
        return self

    @model_validator(mode="after")
    def _can_be_listed(self) -> Self:
        count = math.prod(map(len, [*self.sweep.values(), self.seeds or [0]]))
        if count * (self.sample.points if self.sample else 1) > MAX_COMBINATIONS:
            raise ValueError(
                f"sweep, seeds and sample have more than {MAX_COMBINATIONS:,} combinations, and a "
                f"campaign may have {MAX_RUNS:,} runs; sweep fewer values, or use `sample`"
            )
        return self

    def varied(self) -> list[tuple[str, tuple[str, ...], list[Any]]]:
        """Each key, its place in the section, and its values or the ends of its range."""
        found: list[tuple[str, tuple[str, ...], list[Any]]] = []
        found += [(key, ("sweep", key), values) for key, values in self.sweep.items()]
        for part in ("ranges", "integers") if self.sample else ():
            ends = getattr(self.sample, part)
            found += [(key, ("sample", part, key), ends[key]) for key in ends]
        return found + ([("seed", ("seeds",), self.seeds)] if self.seeds else [])

    def points(
        self, sweep: Mapping[str, Sequence[Any]], fixed: Collection[str], limit: int
    ) -> list[dict[str, Any]]:
        """Each sampled point with each combination. `sweep` and `fixed` keys replace ours."""
        axes = {**self.sweep, **({"seed": self.seeds} if self.seeds else {}), **sweep}
        axes = {key: values for key, values in axes.items() if key in sweep or key not in fixed}
        drawn = dict.fromkeys(
            tuple(item for item in point.items() if item[0] not in sweep and item[0] not in fixed)
            for point in (self.sample.draw() if self.sample else [{}])
        )
        if len(drawn) * math.prod(map(len, axes.values())) > limit:
            raise InputError(f"a campaign may have {MAX_RUNS} runs; sweep fewer values")
        return [
            dict(point) | dict(zip(axes, values, strict=True))
            for point, *values in itertools.product(drawn, *axes.values())
        ]
