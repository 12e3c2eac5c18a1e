"""The spellings of a date and a time of day."""

import re
from datetime import date

from cosim.clock import DAY_S

ORDERS = ("ymd", "dmy", "mdy")
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_MONTH_NAMES = "jan jän, feb, mar mär mrz, apr, may mai, jun, jul, aug, sep, oct okt, nov, dec dez"
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_COMPACT = re.compile(r"((?:19|2\d)\d{6})[t _]?(\d\d)(\d\d)(\d\d)?(z|[+-][\d:]+)?")
_TIMESTAMP = re.compile(r"(.*?)(?:t|_|,? +(?:at )?)(\d\d?[:.]\d\d(?!\.\d{4}).*)")
_TIME = re.compile(
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?|uhr)? *"
    r"([a-z]+)? *(?:([+-])(\d\d?):?(\d\d)?)?"
)


def split_timestamp(timestamp: str) -> tuple[str, str]:
    """The date and the time of day of a lower-case timestamp."""
    if len(timestamp) > 80:
        return "", ""
    if match := _TIMESTAMP.fullmatch(timestamp):
        return match[1], match[2]
    if match := _COMPACT.fullmatch(timestamp):
        return match[1], f"{match[2]}:{match[3]}:{match[4] or '00'}{match[5] or ''}"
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
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub("[年月日]", "-", text))
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() or re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text):
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        found = date(full_year, _MONTHS.get(month[:3]) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return (found - _EPOCH).days if len(day) <= 2 and 1900 <= full_year <= 2200 else None
