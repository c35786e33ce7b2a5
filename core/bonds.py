"""A bond's coupon dates, accrued interest and value, in exact arithmetic."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from core.money import Exact

DAY_COUNTS = ("30/360", "30E/360", "act/365", "act/360", "act/act")
THIRTY_US, THIRTY_E, ACT_365, ACT_360, ACT_ACT = DAY_COUNTS
FREQUENCIES = (1, 2, 3, 4, 6, 12)


def is_month_end(day: date) -> bool:
    return day.day == monthrange(day.year, day.month)[1]


def year_fraction(
    day_count: str, start: date, end: date, period: tuple[date, date], coupons_a_year: int
) -> Fraction:
    """From `start` to `end`, within a regular coupon period."""
    days = (end - start).days
    if day_count == ACT_ACT:  # ICMA Rule 251.
        return Fraction(days, (period[1] - period[0]).days * coupons_a_year)
    if day_count in (ACT_365, ACT_360):
        return Fraction(days, 365 if day_count == ACT_365 else 360)
    first, last = min(start.day, 30), min(end.day, 30)
    if day_count == THIRTY_US:
        if start.month == 2 and is_month_end(start):
            first = 30
            last = 30 if end.month == 2 and is_month_end(end) else last
        elif first < 30:
            last = end.day
    months = 12 * (end.year - start.year) + end.month - start.month
    return Fraction(30 * months + last - first, 360)


@dataclass(frozen=True)
class Bond:
    """All sums are for one bond, in its currency's major unit."""

    nominal: Decimal
    maturity: date | None = None
    # With no coupon, the rest is not used.
    coupon_percent: Decimal | None = None
    coupons_a_year: int = 1
    day_count: str = ACT_ACT
    issue_date: date | None = None

    def value(self, price: Exact, day: date) -> Fraction:
        """At a clean price in per cent of the nominal."""
        return Fraction(self.nominal) * Fraction(price) / 100 + self.accrued(day)

    def accrued(self, day: date) -> Fraction:
        if not (self.coupon_percent and self.maturity) or day >= self.maturity:
            return Fraction(0)
        return self._interest(self._period_around(day), day)

    def coupon(self, paid_on: date) -> Fraction:
        """Whole periods pay the same, except where the day count has a year of fixed length."""
        period = self._period_around(date.fromordinal(paid_on.toordinal() - 1))
        is_short = self.issue_date is not None and self.issue_date > period[0]
        if is_short or self.day_count in (ACT_365, ACT_360):
            return self._interest(period, paid_on)
        return self._yearly / self.coupons_a_year

    def coupon_dates(self, after: date) -> Iterator[date]:
        if self.coupon_percent and self.maturity:
            after = max(after, self.issue_date or after)
            yield from map(self._date, reversed(range(self._periods_left(after))))

    @property
    def _yearly(self) -> Fraction:
        return Fraction(self.nominal) * Fraction(self.coupon_percent or 0) / 100

    def _interest(self, period: tuple[date, date], until: date) -> Fraction:
        start = min(until, max(period[0], self.issue_date or period[0]))
        part = year_fraction(self.day_count, start, until, period, self.coupons_a_year)
        return self._yearly * part

    def _period_around(self, day: date) -> tuple[date, date]:
        left = self._periods_left(day)
        return self._date(left), self._date(left - 1)

    def _periods_left(self, day: date) -> int:
        """How many coupon dates come after the day."""
        last = self._date(0)
        months = 12 * (last.year - day.year) + last.month - day.month
        left = max(0, months * self.coupons_a_year // 12)
        return left + (self._date(left) > day)

    def _date(self, periods_back: int) -> date:
        """Coupon dates run back from maturity, and stay on month ends if that is one."""
        last = self.maturity or date.max
        months = 12 * last.year + last.month - 1 - periods_back * 12 // self.coupons_a_year
        year, month = months // 12, months % 12 + 1
        length = monthrange(year, month)[1]
        return date(year, month, length if is_month_end(last) else min(last.day, length))
