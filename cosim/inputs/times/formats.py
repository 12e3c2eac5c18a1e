"""The spellings of a date and a time of day."""

import re
from datetime import date

from cosim.clock import DAY_S
from cosim.inputs.vocabulary import MONTHS, plain

ORDERS = ("ymd", "dmy", "mdy")
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_OFFSETS_H |= {"wet": 0, "west": 1, "bst": 1, "eet": 2, "eest": 3}
_MONTHS = {name: n for n, names in enumerate(MONTHS, 1) for name in names.split()}
_COMPACT = re.compile(r"((?:19|2\d)\d{6})[t _:]?(\d\d)(?::?(\d\d)(\d\d)?)?(z|[+-][\d:]+)?")
_TIMESTAMP = re.compile(r"(.*?)(?:t|_|,? +(?:at )?)(\d\d?[:.]\d\d(?!\.\d{4}).*)")
_TIME = re.compile(
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?|uhr)? *"
    r"\(?([a-z]+)? *(?:([+-])(\d\d?):?(\d\d)?)?\)?"
)
_CLOCK_RANGE = re.compile(r"((?:.* )?)(\d\d?)[^\d:]?[-\u2013][^\d:]?(\d\d?)")
# Either a range, or a time with an offset west of Greenwich.
TIGHT_RANGE = re.compile(r"(\d\d?:\d\d(?::00)?)[-\u2013](\d\d?:\d\d(?::00)?)$")
_RANGE = re.compile(
    r"(.*\d:\d\d[^-\u2013]*?) (?:-|\u2013|to|bis|tot) (.*\d:\d\d.*)|(.*t\d\d:.*)/(.*t\d\d:.*)"
)
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,](\d)\d*")
_NO_YEAR = re.compile(r"(\d\d?)([/-])(\d\d?)|(\d\d?)\.(\d\d?)\.")


def split_range(text: str) -> tuple[str, str]:
    """The start of a range such as `1.1.2019 00:00 - 1.1.2019 01:00`, and its end's time of day."""
    if " " in text or "/" in text or len(text) < 6:
        if len(text) < 120 and (match := _RANGE.fullmatch(text)):
            end = (match[2] or match[4]).partition(" (")[0]
            return match[1] or match[3], end if time_of_day(end) else split_timestamp(end)[1]
        if (match := _CLOCK_RANGE.fullmatch(text)) and (int(match[3]) - int(match[2])) % 24 == 1:
            return f"{match[1]}{match[2]}:00", f"{match[3]}:00"
    return text, ""


def with_year(dates: list[str]) -> list[str] | None:
    """Dates such as 01/31 or 31.01. in a year of their own, if none of them has a year."""
    matches = [_NO_YEAR.fullmatch(text) for text in dates]
    if 2 * sum(map(bool, matches)) <= len(dates):
        return None
    days = [m and ((int(m[1]), int(m[3])) if m[1] else (int(m[5]), int(m[4]))) for m in matches]
    if any(day and day[0] > 12 for day in days):
        days = [day and day[::-1] for day in days]
    year = 2020 if (2, 29) in days else 2019
    return [f"{year}-{day[0]}-{day[1]}" if day else "" for day in days]


def split_timestamp(timestamp: str) -> tuple[str, str]:
    """The date and the time of day of a lower-case timestamp."""
    if len(timestamp) > 80:
        return "", ""
    if match := _TIMESTAMP.fullmatch(timestamp):
        # Whole seconds, or each row of a log would have a time of day of its own.
        return match[1], _FRACTION.sub(r".\1", match[2]) if len(match[2]) > 9 else match[2]
    # Ten digits from 19 or 20 on would be Unix seconds of 2030 and later, so they are an hour.
    if match := _COMPACT.fullmatch(timestamp):
        return match[1], f"{match[2]}:{match[3] or '00'}:{match[4] or '00'}{match[5] or ''}"
    if re.fullmatch(r"\d{9,10}(\.0*)?|\d{13}", timestamp):
        in_ms = len(timestamp) == 13 and "." not in timestamp
        return _from_seconds(int(timestamp[:10]) if in_ms else int(float(timestamp)), "z")
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", timestamp):
        # A spreadsheet's day number; it is often saved with too few digits for seconds.
        days = float(timestamp.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS
        return _from_seconds(round(days * 1440) * 60, "")
    return timestamp, "0:00"


def _from_seconds(time_s: int, suffix: str) -> tuple[str, str]:
    days, rest = divmod(time_s, DAY_S)
    day = date.fromordinal(_EPOCH.toordinal() + days)
    return day.isoformat(), f"{rest // 3600}:{rest // 60 % 60:02}:{rest % 60:02}{suffix}"


def time_of_day(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight and the UTC offset in seconds, or None if it is no time."""
    match = _TIME.fullmatch(text)
    if not match:
        return None
    hour_text, minute, second_text, half, name, sign, offset_h, offset_min = match.groups()
    hour, second = int(hour_text), round(float((second_text or "0").replace(",", ".")))
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    time_s = hour * 3600 + int(minute) * 60 + second
    if int(minute) > 59 or second > 60 or time_s > DAY_S or (name and name not in _OFFSETS_H):
        return None
    if sign:
        offset_s = int(offset_h) * 3600 + int(offset_min or 0) * 60
        return (time_s, int(f"{sign}{offset_s}")) if offset_s <= 14 * 3600 else None
    return time_s, _OFFSETS_H[name] * 3600 if name else None


def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if it is no date. `order` applies where the spelling is open."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain(text))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub("[年月日]", "-", text))
    if re.fullmatch(r"[2-7]\d{4}", text):
        return int(text) - _SPREADSHEET_EPOCH_DAYS
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    parts = [part for part in parts if part not in ("de", "of")]
    if len(parts) == 4 and parts[0].isalpha():  # a weekday, in any language
        del parts[0]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() or re.search(r"\d\. ?\d+\. ?\d+\.?$", text):
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        found = date(full_year, _month(month), int(day))
    except (ValueError, OverflowError):
        return None
    return (found - _EPOCH).days if len(day) <= 2 and 1900 <= full_year <= 2200 else None


def _month(text: str) -> int:
    return next((_MONTHS[text[:n]] for n in range(7, 2, -1) if text[:n] in _MONTHS), 0) or int(text)
