"""The keys for weather."""

from typing import Annotated

from pydantic import Field

from cosim.study.keys.fields import Section, Zone


class Weather(Section):
    file: str | None = None
    reference_year: Annotated[int, Field(ge=1, le=15)] = 13
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    zone: Zone | None = None
