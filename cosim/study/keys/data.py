"""The keys for profiles and weather."""

from typing import Annotated

from pydantic import (
    Field,
)

from cosim.study.keys.fields import Formula, Section, Zone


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
