"""The forms in which a date may be written. Text in any other form is no date."""

import datetime
import re
from collections.abc import Iterator

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_DAY = datetime.timedelta(days=1)
_MONTHS = "january february march april may june july august september october november december"
_NAMES = {name[:length]: at for at, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)} | {
    "sept": 9
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]0\d:[0-5]\d)?)?")
_FILLER = re.compile(
    r"\(?\b((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|the|of|at)\b[.)]?"
    r"|(?<=\d)(st|nd|rd|th)\b|,(?!\d)|(?<!:\d\d),"
)
_COMPACT = re.compile(
    r"^(\d{8}[t ]?|\d{4}-\d\d-\d\d(?:t| (?=(?:\d\d){1,3}$)))(\d\d)(\d\d)?(\d\d)?"
    r"(?![\d:h])"
)
_CLOCK = re.compile(
    r"(?:^|(?: -)? |(?<=\d)t|(?<=/\d{4}):)(?P<hour>\d\d?)(?=[:h]| ?[ap]\.?m\b)"
    r"(?:[:h](?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?: ?(?P<sign>[+-])(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>[0-5]\d))?"
    r"(?: utc| ?\([a-z ]+\)|\[[a-z_/]+\])?)?(?= |$)"
)
_Y, _D, _M = r"(?P<year>\d{4})", r"(?P<day>\d\d?)", rf"(?P<month>{'|'.join(_NAMES)})"
_SHORT, _GAP = r"(?P<year>\d{4}|\d\d)", "[-/. ]+"
_WHOLE = (
    rf"{_Y}{_GAP}(?P<month>\d\d?)(?:{_GAP}{_D})?",
    rf"{_Y}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<first>\d\d?){_GAP}(?P<second>\d\d?){_GAP}{_SHORT}",
    rf"{_D}[-/. ]*{_M}[-/. ]*'?{_SHORT}",
    rf"{_M}[-/. ]*(?:{_D}{_GAP})?{_Y}",
    rf"{_Y}{_GAP}{_M}(?:{_GAP}{_D})?",
    rf"{_Y}-?w(?P<week>\d\d)(?:-?(?P<day>\d))?",
    rf"{_Y}[- ]?q(?P<quarter>[1-4])",
)
_DATES = [re.compile(rf"{form}\.?(?: utc| gmt|z)?") for form in _WHOLE]
_TO = r" ?(?:-|/|\bto\b) ?"
_LAST, _LAST_MONTH = r"(?P<last>\d\d?)", rf"(?P<last_month>{'|'.join(_NAMES)})"
_RANGES = [
    re.compile(rf"{_D}(?: {_M}\.?)?{_TO}{_LAST} {_LAST_MONTH}\.? {_Y}"),
    re.compile(rf"{_M}\.? {_D}{_TO}(?:{_LAST_MONTH}\.? )?{_LAST} {_Y}"),
]

Fields = dict[str, str]
"""The parts of a date. `first` and `second` are its day and its month, in an unknown order."""


def iso_days(text: str) -> float | None:
    """Days since 1970, by a quick way for the usual form; or None."""
    if not _ISO.fullmatch(text):
        return None
    try:
        date = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return (date - (_EPOCH if date.tzinfo else _NAIVE_EPOCH)) / _DAY


def parse(text: str) -> list[Fields]:
    """One date, or the two ends of a range, or nothing."""
    text = " ".join(_FILLER.sub(" ", re.sub("[‐-―−]", "-", text.casefold())).split())
    return next((ends for ends in _readings(text) if all(ends)), [])


def days_of(fields: Fields, order: str | None) -> float:
    """Days since 1970, in UTC. Raises ValueError if the calendar or the clock has no such time."""
    year, day, month = int(fields["year"]), fields.get("day", "1"), fields.get("month", "1")
    if len(fields["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if "first" in fields:
        day, month = (fields["first"], fields["second"])[:: -1 if order == "month-first" else 1]
    if "week" in fields:
        date = datetime.date.fromisocalendar(year, int(fields["week"]), int(day))
    else:
        later = 3 * (int(fields.get("quarter", 1)) - 1)
        date = datetime.date(year, (_NAMES.get(month) or int(month)) + later, int(day))
    hour, minute, second, hours, minutes = (
        float(fields.get(f"clock_{name}", "0").replace(",", "."))
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if hour + minute / 60 > 24 or (hour > 12 and fields.get("clock_half") == "a"):
        raise ValueError
    if "clock_half" in fields and hour <= 12:
        hour = hour % 12 + 12 * (fields["clock_half"] == "p")
    ahead = (60 * hours + minutes) * (-1 if fields.get("clock_sign") == "-" else 1)
    return (
        86400 * (date - _EPOCH.date()).days + 60 * (60 * hour + minute - ahead) + second
    ) / 86400


def _readings(text: str) -> Iterator[list[Fields]]:
    yield [_one(text)]
    for form in _RANGES:
        if found := _filled(form.fullmatch(text)):
            start = found | {"month": found.get("month") or found["last_month"]}
            end = found | {"day": found["last"], "month": found.get("last_month", start["month"])}
            if (_NAMES[start["month"]], _NAMES[end["month"]]) == (12, 1):
                start["year"] = str(int(found["year"]) - 1)
            yield [start, end]
    for mark in re.finditer(_TO, text[:100]):
        yield [_one(text[: mark.start()]), _one(text[mark.end() :])]


def _one(text: str) -> Fields:
    text = _COMPACT.sub(lambda m: f"{m[1].rstrip('t ')} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", text)
    if clock := _CLOCK.search(text):
        text = (text[: clock.start()] + text[clock.end() :]).strip()
    date = _filled(next(filter(None, (form.fullmatch(text) for form in _DATES)), None))
    return date and date | {f"clock_{name}": part for name, part in _filled(clock).items()}


def _filled(found: re.Match[str] | None) -> Fields:
    return {name: part for name, part in found.groupdict().items() if part} if found else {}
