"""The names by which tables give the weather, and what a name says of its unit and its times."""

import re
from typing import Literal, NamedTuple

from cosim.inputs import units
from cosim.inputs.vocabulary import plain
from cosim.inputs.weather.quantity import AIR, DIFFUSE, DIRECT, GLOBAL, NORMAL


class Name(NamedTuple):
    """`timing` is `instant` for a reading at the row's time, `end` for the interval up to it."""

    signal: str
    pattern: str
    timing: Literal["instant", "end"] | None = None
    unit: str | None = None
    zone: str | None = None


def _with(*parts: str) -> str:
    """A name in which a word begins with each of these."""
    return "".join(rf"(?=.*\b(?:{part}))" for part in parts) + ".*"


_TEMPERATURE = r"[a-z]*temp|[a-z]*lampotila|teplota|t\b"
_OUTDOORS = (
    r"out|amb|ext|aus+en|buiten|ute|ude|ulko|zewn|venkov|est[e]?rn|dry|air|aria|luft|lucht|ilman|"
    r"powietrz|vzduch|ar\b|2 ?m\b"
)
_LIGHT = (
    "[a-z]*(?:radia|strahl|stral|strol|rayonn|sateily|promieniow|zareni)|irr|irad|rad\\b|solar|"
    "ensoleill|naslonecz|horiz"
)
_MODEL = "(?: [a-z][a-z0-9 ]*)?"  # Open-Meteo appends the model's name
_PARTS = ((GLOBAL, "shortwave"), (DIFFUSE, "diffuse"), (DIRECT, "direct"))
# The first that fits a column holds, and of two columns that of the earlier name is taken.
NAMES = (
    *(Name(s, "(?:district )?" + s.replace("_", " "), unit=u) for s, u in
      [(AIR, "C"), *((light, "W/m2") for light in (GLOBAL, DIFFUSE, DIRECT, NORMAL))]),
    # Deutscher Wetterdienst: hours, ten minutes and days.
    Name(AIR, "tt tu|tt 10", "instant", "C", "UTC"),
    Name(AIR, "tmk", None, "C", "UTC"),
    Name(GLOBAL, "fg lberg|gs 10", "end", "J/cm2", "UTC"),
    Name(DIFFUSE, "fd lberg|ds 10", "end", "J/cm2", "UTC"),
    Name(GLOBAL, "fg strahl", None, "J/cm2", "UTC"),
    Name(DIFFUSE, "fd strahl", None, "J/cm2", "UTC"),
    # Open-Meteo.
    Name(AIR, "temperature 2m mean"),
    Name(AIR, "temperature 2m" + _MODEL, "instant"),
    Name(GLOBAL, "shortwave radiation sum"),
    *(Name(signal, f"{word} radiation(?! instant){_MODEL}", "end") for signal, word in _PARTS),
    *(Name(signal, f"{word} radiation instant{_MODEL}", "instant") for signal, word in _PARTS),
    # TMY3, EnergyPlus and NASA POWER.
    Name(AIR, "dry bulb", "instant"),
    Name(AIR, ".*site outdoor air drybulb temperature"),
    Name(NORMAL, ".*site direct solar radiation rate per area"),
    Name(GLOBAL, "allsky sfc sw dwn"),
    Name(DIFFUSE, "allsky sfc sw diff"),
    # Any other table.
    Name(NORMAL, _with(r"dni\b|bni\b") + "|" + _with("dire[ck]t|beam", "normal")),
    Name(DIRECT, _with(r"bhi\b") + "|" + _with("dire[ck]t|beam", "horiz")),
    Name(DIFFUSE, _with(r"dhi\b|dif+u[sz]|dyfuz|hajasateily|rozprosz|himmelsstrahl")),
    Name(GLOBAL, _with(r"ghi\b|glo\b|gh\b|kokonaissateily") + "|" + _with("glob", _LIGHT)),
    Name(AIR, _with(_TEMPERATURE, _OUTDOORS)
         + r"|(?:t ?(?:2m|amb|air|out|ext|a)|oat|dry ?bulb)\b.*"),
    Name(AIR, _with("[a-z]*temp|[a-z]*lampotila|teplota") + "|t|tt"),
    Name(GLOBAL, r"(?!.*\bdire[ckt]t)" + _with(_LIGHT.replace("solar|", "").replace("|horiz", ""))),
)  # fmt: skip
# What bears such a name too, but is something else.
_OTHER = re.compile(
    _with(
        r"dew|taupunkt|dauw|rosee|rocio|rugiada|dug|dagg|kaste|wet|feucht|soil|[a-z]*boden|bodem|"
        r"ground|sol\b|suelo|suolo|grass|sea\b|water|wasser|eau|appar|feel|gefuhl|gevoel|ressenti|"
        r"chill|max(?:im[a-z]*)?\b|min(?:im[a-z]*)?\b(?<!\d min)|modul|cell|panel|"
        r"in(?:door|side|nen|ne)|speicher|"
        r"binnen|interi|intern|room|raum|zone|[a-z]*supply|return|vorlauf|rucklauf|flow|tank|"
        r"set ?point|soll|surface|sky temp|clear|extrat|terrestr|toa\b|tilt|poa\b|gti\b|"
        r"plane|inclin|"
        r"geneigt|long ?wave|langwell|infrared|thermal|uv|net\b|refle[ck]|illum|source|uncert|flag|"
        r"quali|std|tempo\b|tiempo|temps\b|duration|dauer"
    )
)
# Sources whose every value is a snapshot, as the lines above their header name them.
SNAPSHOTS = re.compile("nsrdb")
LATITUDE = "lat|latitude?|latitudine|(?:geo)?breite|breitengrad|breedtegraad|breddegrad|leveysaste"
LONGITUDE = (
    "lon|lng|long|longitude?|longitudine|(?:geo)?lae?nge|lae?ngengrad|lengtegraad|lengdegrad|"
    "pituusaste"
)


def recognise(title: str) -> tuple[int, Name] | None:
    """With its rank, where 0 is the surest."""
    text = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", units.without_brackets(plain(title[:200])))
    text = " ".join(re.findall("[a-z0-9]+", text.lower()))
    if _OTHER.fullmatch(text):
        return None
    return next(
        ((n, name) for n, name in enumerate(NAMES) if re.fullmatch(name.pattern, text)), None
    )
