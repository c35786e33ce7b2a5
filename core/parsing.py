"""Parses numbers, dates and times as people type them, and refuses ambiguous ones."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from core.clock import ASTANA, combine, local
from core.refusals import Invalid

PLAIN_NUMBER = re.compile(r"[+-]?([0-9]{1,24}(\.[0-9]{0,24})?|\.[0-9]{1,24})")
# One mark before exactly three digits: a thousands separator here, a decimal mark there.
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
GROUPED_NUMBER = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([\s.,'’])[0-9]{3}(?:\2[0-9]{3}){0,6})(?:(?!\2)([.,])([0-9]{1,24}))?"
)
SCIENTIFIC_NUMBER = re.compile(r"[+-]?[0-9]([.,][0-9]{1,24})?[Ee][+-]?[0-9]{1,2}")
YEAR_FIRST = re.compile(r"([0-9]{4})([-/.]?)([0-9]{1,2})\2([0-9]{1,2})")
YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})")
EXCEL_SERIAL = re.compile(r"[0-9]{5}([.,][0-9]+)?")
EXCEL_EPOCH = combine(date(1899, 12, 30), time())
TIME_OF_DAY = re.compile(
    r"([0-9]{1,2}):([0-9]{2})(:[0-9]{2}(?:[.,][0-9]+)?)?\s*([AP]M)?\s*(Z|UTC|[+-][0-9:]{2,5})?"
)
DAY_AND_MONTH = re.compile(
    r"([0-9]{1,2})[ -]?([^\W\d]{3,9})\.?[ -]?([0-9]{4}|[0-9]{2})\b(?: ?[ГЖ]\.?)?"
)
# As Kazakh has it: 2026 ж. 21 сәуір.
YEAR_AND_DAY = re.compile(r"([0-9]{4}) Ж(?:\.|ЫЛҒЫ) ?([0-9]{1,2}) ([^\W\d]{3,9})\.?")
YEAR_WORD = re.compile(r"(?<=\.[0-9]{4}) ?(?:ГОДА|[ГЖ]\.?)")
MONTH_AND_DAY = re.compile(r"([A-Z]{3,9})\.? ([0-9]{1,2}),? ([0-9]{4})\b")
WEEKDAY = re.compile(r"(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]{0,6},? ")
MONTHS = (
    ("JANUARY", "ЯНВАРЯ", "ҚАҢТАР"),
    ("FEBRUARY", "ФЕВРАЛЯ", "АҚПАН"),
    ("MARCH", "МАРТА", "НАУРЫЗ"),
    ("APRIL", "АПРЕЛЯ", "СӘУІР"),
    ("MAY", "МАЯ", "МАЙ", "МАМЫР"),
    ("JUNE", "ИЮНЯ", "МАУСЫМ"),
    ("JULY", "ИЮЛЯ", "ШІЛДЕ"),
    ("AUGUST", "АВГУСТА", "ТАМЫЗ"),
    ("SEPTEMBER", "СЕНТЯБРЯ", "ҚЫРКҮЙЕК"),
    ("OCTOBER", "ОКТЯБРЯ", "ҚАЗАН"),
    ("NOVEMBER", "НОЯБРЯ", "ҚАРАША"),
    ("DECEMBER", "ДЕКАБРЯ", "ЖЕЛТОҚСАН"),
)
YEARS = range(1990, 2101)


def decimal_mark(text: str) -> str:
    """The decimal mark that a number proves its writer to use, if it proves one."""
    if AMBIGUOUS_NUMBER.fullmatch(text):
        return ""
    if grouped := GROUPED_NUMBER.fullmatch(text):
        return grouped[3] or {",": ".", ".": ","}.get(grouped[2], "")
    if PLAIN_NUMBER.fullmatch(text.replace(",", ".")):
        return "," if "," in text else "." if "." in text else ""
    return ""


def parse_number(text: str, mark: str = "") -> Decimal:
    """Read a number. `mark` is the decimal mark, where the rest of the file has shown it."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if AMBIGUOUS_NUMBER.fullmatch(text):
        if not mark:
            whole, rest = re.split(r"[.,]", text)
            raise Invalid(
                "“{text}” can be read two ways. Write {large} or {small}.",
                text=text,
                large=whole + rest,
                small=f"{whole}.{rest}0",
            )
        return Decimal(text.replace(mark, ".") if mark in text else re.sub(r"[.,]", "", text))
    if grouped := GROUPED_NUMBER.fullmatch(text):
        return Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    if PLAIN_NUMBER.fullmatch(plain := text.replace(",", ".")):
        return Decimal(plain)
    if SCIENTIFIC_NUMBER.fullmatch(text):
        # A spreadsheet that writes 1.23457E+11 has rounded the last digits away.
        if int((number := Decimal(plain)).as_tuple().exponent) > 0:
            raise Invalid("“{text}” may have been rounded. Write all its digits.", text=text)
        return number
    raise Invalid("“{text}” is not a number. Write it like 1234.56.", text=text[:40])


def date_order(text: str) -> str:
    """`dmy` or `mdy`, if a date with slashes or dashes proves one."""
    if parts := YEAR_LAST.match(text):
        return "dmy" if int(parts[1]) > 12 else "mdy" if int(parts[3]) > 12 else ""
    return ""


def parse_datetime(text: str, order: str = "") -> datetime:
    """Read a date with an optional time, which is Astana's unless it bears an offset."""
    try:
        moment = _read_moment(" ".join(text.upper().split()), order)
    except (ValueError, OverflowError):
        raise Invalid(
            "“{text}” is not a date. Write it like 2026-12-31 or 31.12.2026.", text=text[:40]
        ) from None
    if moment.year not in YEARS:
        raise Invalid("The year of “{text}” is out of range.", text=text[:40])
    return moment


def parse_time(text: str) -> time:
    parts = TIME_OF_DAY.fullmatch(text.upper())
    if not parts:
        raise ValueError(text)
    hour = int(parts[1])
    if parts[4]:
        hour = hour % 12 + (12 if parts[4] == "PM" else 0)
    offset = (parts[5] or "").replace("UTC", "Z")
    return time.fromisoformat(f"{hour:02}:{parts[2]}{parts[3] or ''}{offset}")


def _read_moment(text: str, order: str) -> datetime:
    if EXCEL_SERIAL.fullmatch(text):
        return EXCEL_EPOCH + timedelta(seconds=round(Decimal(text.replace(",", ".")) * 86400))
    day_text, *time_text = re.split(r",?\s+|T", _without_month_name(text), maxsplit=1)
    time_of_day = parse_time(time_text[0]) if time_text else time()
    day = _read_date(day_text, order)
    return local(datetime.combine(day, time_of_day, time_of_day.tzinfo or ASTANA))


def _without_month_name(text: str) -> str:
    if weekday := WEEKDAY.match(text):
        text = text[weekday.end() :]
    if parts := DAY_AND_MONTH.match(text):
        day, name, year = parts.groups()
    elif parts := MONTH_AND_DAY.match(text):
        name, day, year = parts.groups()
    elif parts := YEAR_AND_DAY.match(text):
        year, day, name = parts.groups()
    else:
        return YEAR_WORD.sub("", text)
    for month, names in enumerate(MONTHS, start=1):
        if any(one.startswith(name) for one in names):
            return f"{day}.{month}.{year}{text[parts.end() :]}"
    raise ValueError(text)


def _read_date(text: str, order: str) -> date:
    if (parts := YEAR_FIRST.fullmatch(text)) and (parts[2] or len(text) == 8):
        return date(int(parts[1]), int(parts[3]), int(parts[4]))
    parts = YEAR_LAST.fullmatch(text)
    if not parts:
        raise ValueError(text)
    day, month, year = int(parts[1]), int(parts[3]), int(parts[4])
    order = "dmy" if parts[2] == "." or day == month else date_order(text) or order
    if not order:
        raise Invalid("“{text}” can be read two ways. Write it like 2026-12-31.", text=text)
    if order == "mdy":
        day, month = month, day
    return date(year if year > 99 else 2000 + year, month, day)
