"""The keys for weather."""

from typing import Annotated, Literal

from pydantic import Field

from cosim.study.keys.data import FileOptions, Title

WeatherColumn = Literal["outdoor_c", "ghi_w_m2", "dhi_w_m2", "bhi_w_m2", "dni_w_m2"]


class Weather(FileOptions):
    reference_year: Annotated[int, Field(ge=1, le=15)] = 13
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    columns: dict[WeatherColumn, Title] = {}
    units: dict[WeatherColumn, str] = {}
