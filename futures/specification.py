"""The dates and the formula of KASE's specification for currency futures."""

from calendar import THURSDAY
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from core.calendar import DAY, Calendar
from core.money import KZT, to_minor


def is_quarterly(month: int) -> bool:
    return month % 3 == 0


def add_months(year: int, month: int, count: int) -> tuple[int, int]:
    years, months = divmod(month - 1 + count, 12)
    return year + years, months + 1


def first_day(calendar: Calendar, year: int, month: int) -> date:
    """Clauses 5 and 6. A quarterly series runs for a year, a monthly one for a month."""
    opens = add_months(year, month, -11 if is_quarterly(month) else -1)
    return calendar.business_day_from(date(*opens, 5))


def last_day(calendar: Calendar, year: int, month: int) -> date:
    """Clauses 7 and 8: the third Thursday, or the trading day before it."""
    fifteenth = date(year, month, 15)
    third_thursday = fifteenth + timedelta(days=(THURSDAY - fifteenth.weekday()) % 7)
    return calendar.add_business_days(third_thursday + DAY, -1)


def margin_minor(price: Decimal, base: Decimal, tick: Decimal, tick_value: Decimal) -> int:
    """Clause 12: what the buyer of one contract receives."""
    return to_minor(Fraction(price - base) * Fraction(tick_value) / Fraction(tick), KZT)
