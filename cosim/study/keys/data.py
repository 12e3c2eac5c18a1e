"""The keys for profiles and tariffs."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cosim.study.keys.fields import Formula, Section, Zone

MAX_FILES = 1000


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("should be an encoding such as utf-8 or cp1252") from None
    return name


def _title(value: Any) -> Any:
    """YAML reads a sheet named 2024 as a number."""
    return str(value) if type(value) is int else value


Title = Annotated[str, BeforeValidator(_title, json_schema_input_type=str | int)]
Titles = Annotated[
    list[Title],
    BeforeValidator(
        lambda value: value if isinstance(value, list) else [value],
        json_schema_input_type=str | list[str],
    ),
]


class FileOptions(Section):
    """How to read a time series, where the file leaves it open."""

    file: str | Annotated[list[str], Field(min_length=1, max_length=MAX_FILES)] | None = None
    zone: Zone | None = None
    sheet: Title | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_column: Title | Annotated[list[Title], Field(min_length=1, max_length=2)] | None = None
    stamps: Literal["start", "end"] | None = None
    typical_year: bool = False
    where: dict[Title, Annotated[Titles, Field(min_length=1)]] = {}
    gaps: Literal["refuse", "interpolate", "typical"] = "refuse"

    @property
    def paths(self) -> list[Path]:
        return list(map(Path, [self.file] if isinstance(self.file, str) else self.file or []))


class Source(FileOptions):
    """One signal from a file."""

    # By default intervals, unless it only rises.
    kind: Literal["intervals", "meter", "dhwcalc", "charges"] | None = None
    column: Titles = []
    subtract: Titles = []
    unit: str | None = None
    scale: Formula = 1.0

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True))
        without_file = {"fixed", "kind", "day_ahead", "schedule"}
        if not self.file and (given - without_file or not isinstance(self, Rate)):
            raise ValueError("needs a `file`")
        unused = {
            None: set(),
            "intervals": set(),
            "meter": {"stamps"},
            "charges": {"subtract", "stamps", "gaps", "typical_year"},
            "dhwcalc": {
                "column",
                "subtract",
                "sheet",
                "date_order",
                "time_column",
                "stamps",
                "where",
                "gaps",
            },
        }[self.kind] & given
        if unused:
            raise ValueError(f"kind {self.kind} has no use for {', '.join(sorted(unused))}")
        if self.kind == "dhwcalc" and len(self.paths) > 1:
            raise ValueError("kind dhwcalc takes one file, which is a whole year")
        if self.kind == "charges" and len(self.column) > 1:
            raise ValueError("kind charges takes one column, which is the energy")
        return self


class DayAhead(Section):
    """Generated hourly prices, with their yearly mean and standard deviation."""

    mean_eur_kwh: Annotated[float, Field(ge=-10, le=10)]
    std_eur_kwh: Annotated[float, Field(ge=0, le=10)]


class Rate(Source):
    """A price or an emission factor: `fixed`, plus a file's series or else generated prices.

    `schedule` adds a part that follows local time, with the options of the profile shape.
    """

    fixed: float = 0.0
    schedule: dict[str, float] = {}
    day_ahead: DayAhead | None = None


def _rate(value: Any) -> Any:
    if isinstance(value, bool | str | list):
        raise ValueError("should be a number such as 0.25, or keys such as {file: prices.csv}")
    return {"fixed": value} if isinstance(value, int | float) else value


GivenRate = Annotated[
    Rate | None, BeforeValidator(_rate, json_schema_input_type=float | Rate | None)
]


class Tariff(Section):
    import_eur_kwh: GivenRate = None
    export_eur_kwh: GivenRate = None
    heat_eur_kwh: GivenRate = None
    import_co2_kg_kwh: GivenRate = None
    heat_co2_kg_kwh: GivenRate = None

    @model_validator(mode="after")
    def _only_prices_are_generated(self) -> Self:
        for name, rate in self:
            if rate and rate.day_ahead and not name.endswith("_eur_kwh"):
                raise ValueError(f"{name} is no price, so it takes no `day_ahead`; give a number")
        return self


class Generator(Section):
    shape: str
    options: dict[str, Formula] = {}


class Profiles(FileOptions):
    columns: dict[str, Title] = {}
    units: dict[str, str] = {}
    generate: dict[str, Generator] = {}
    signals: dict[Title, dict[str, Source]] = {}
