"""A bond's coupon dates, accrued interest and value, in exact arithmetic."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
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
    """The fraction of a year from `start` to `end`, within a regular coupon period."""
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
    # No coupon falls before this date, and the first one accrues from the issue date.
    first_coupon_date: date | None = None
    # The record date and the date of each coupon that has been announced.
    recorded_coupons: tuple[tuple[date, date], ...] = ()

    def value(self, price: Exact, day: date) -> Fraction:
        """The value with accrued interest, given a clean price in per cent of the nominal."""
        return Fraction(self.nominal) * Fraction(price) / 100 + self.accrued(day)

    def accrued(self, day: date) -> Fraction:
        """Accrued interest is negative after a coupon's record date, since the seller keeps that
        coupon.
        """
        if not (self.coupon_percent and self.maturity) or day >= self.maturity:
            return Fraction(0)
        for record_date, paid_on in self.recorded_coupons:
            if record_date < day < paid_on:
                return -self._interest(day, paid_on)
        return self._interest(self._accruing_since(day), day)

    def coupon(self, paid_on: date) -> Fraction:
        """Whole periods pay the same, except where the day count has a year of fixed length."""
        eve = paid_on - timedelta(days=1)
        start = self._accruing_since(eve)
        if start != self._period_around(eve)[0] or self.day_count in (ACT_365, ACT_360):
            return self._interest(start, paid_on)
        return self._yearly / self.coupons_a_year

    def coupon_dates(self, after: date) -> Iterator[date]:
        if self.coupon_percent and self.maturity:
            after = max(after, self.issue_date or after)
            days = map(self._date, reversed(range(self._periods_left(after))))
            yield from (day for day in days if day >= (self.first_coupon_date or day))

    @property
    def _yearly(self) -> Fraction:
        return Fraction(self.nominal) * Fraction(self.coupon_percent or 0) / 100

    def _accruing_since(self, day: date) -> date:
        start = self._period_around(day)[0]
        if self.issue_date and start < (self.first_coupon_date or self.issue_date):
            return self.issue_date
        return start

    def _interest(self, start: date, end: date) -> Fraction:
        """Under act/act, a long first coupon is counted in the regular periods that it spans."""
        years = Fraction(0)
        while start < end:
            period = self._period_around(start)
            until = min(end, period[1]) if self.day_count == ACT_ACT else end
            years += year_fraction(self.day_count, start, until, period, self.coupons_a_year)
            start = until
        return self._yearly * years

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
        """Coupon dates run back from maturity, and stay on month ends if maturity is
        a month end.
        """
        last = self.maturity or date.max
        months = 12 * last.year + last.month - 1 - periods_back * 12 // self.coupons_a_year
        year, month = months // 12, months % 12 + 1
        length = monthrange(year, month)[1]
        return date(year, month, length if is_month_end(last) else min(last.day, length))
