"""Settlement days, business days and the times of the day (Procedures 7.6.5, Attachment 1)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from functools import cache

from core.clock import combine

DAY = timedelta(days=1)
SETTLEMENT, BUSINESS, CLOSED = DAY_KINDS = ("settlement", "business", "closed")


class Time(StrEnum):
    """The named times of a day, in their order. Staff can move one by notice (5.2.10)."""

    OPEN = "open"
    TRANSFERS_FROM = "transfers_from"
    FUNDING = "funding"
    MAIN_CYCLE_BY = "main_cycle_by"
    WITHDRAWALS_FROM = "withdrawals_from"
    REPO_CYCLE_BY = "repo_cycle_by"
    FOREIGN_WITHDRAWALS_BY = "foreign_withdrawals_by"
    REPO_CALLS_BY = "repo_calls_by"
    KZT_WITHDRAWALS_BY = "kzt_withdrawals_by"
    GIVE_UPS_BY = "give_ups_by"
    CHALLENGES_BY = "challenges_by"
    REPO_PAYMENTS_BY = "repo_payments_by"
    REPO_ORDERS_BY = "repo_orders_by"
    CUT_OFF = "cut_off"
    TRANSFERS_BY = "transfers_by"
    CLOSE = "close"
    TECHNOLOGY_FROM = "technology_from"


DEFAULT_TIMES = {
    Time.OPEN: time(9),
    Time.TRANSFERS_FROM: time(9, 30),
    Time.FUNDING: time(11),
    Time.MAIN_CYCLE_BY: time(11, 30),
    Time.WITHDRAWALS_FROM: time(11, 31),
    Time.REPO_CYCLE_BY: time(12),
    Time.FOREIGN_WITHDRAWALS_BY: time(12),
    Time.REPO_CALLS_BY: time(12, 30),
    Time.KZT_WITHDRAWALS_BY: time(14),
    Time.GIVE_UPS_BY: time(15, 30),
    Time.CHALLENGES_BY: time(16),
    Time.REPO_PAYMENTS_BY: time(17),
    Time.REPO_ORDERS_BY: time(17),
    Time.CUT_OFF: time(17, 30),
    Time.TRANSFERS_BY: time(17, 45),
    Time.CLOSE: time(18),
    Time.TECHNOLOGY_FROM: time(23),
}
TECHNOLOGY_UNTIL = time(1)


@cache
def public_holidays(year: int, language: str = "en_US") -> Mapping[date, str]:
    import holidays  # Slow to import, and most commands never ask.

    return dict(holidays.country_holidays("KZ", years=year, language=language))


@dataclass(frozen=True)
class Calendar:
    declared_days: Mapping[date, str] = field(default_factory=dict)
    moved_times: Mapping[tuple[date, str], time] = field(default_factory=dict)
    # When the depository was down: from, until.
    outages: Sequence[tuple[datetime, datetime]] = ()

    def kind(self, day: date) -> str:
        if day in self.declared_days:
            return self.declared_days[day]
        return CLOSED if day.weekday() >= 5 or day in public_holidays(day.year) else SETTLEMENT

    def is_settlement_day(self, day: date) -> bool:
        return self.kind(day) == SETTLEMENT

    def is_business_day(self, day: date) -> bool:
        return self.kind(day) != CLOSED

    def add_settlement_days(self, day: date, count: int) -> date:
        return _count_days(day, count, self.is_settlement_day)

    def add_business_days(self, day: date, count: int) -> date:
        return _count_days(day, count, self.is_business_day)

    def settlement_day_from(self, day: date) -> date:
        return self.add_settlement_days(day - DAY, 1)

    def business_day_from(self, day: date) -> date:
        return self.add_business_days(day - DAY, 1)

    def days_sharing_close(self, day: date) -> tuple[date, date]:
        """The first and last day that share a close: a business day and the closed
        days after it.
        """
        following = self.add_business_days(day, 1)
        return self.add_business_days(following, -1), following - DAY

    def at(self, day: date, name: Time) -> datetime:
        return combine(day, self.moved_times.get((day, name), DEFAULT_TIMES[name]))

    def next_business_day_at(self, day: date, name: Time) -> datetime:
        return self.at(self.add_business_days(day, 1), name)

    def was_down(self, moment: datetime) -> bool:
        """An outage includes its end, since whoever got through only then had no time left."""
        return any(start <= moment <= end for start, end in self.outages)

    def deadline(self, day: date, name: Time) -> datetime:
        """Like `at`, for a time by which somebody must act.

        An outage moves it to the next business day.
        """
        # Only a settlement day has a cut-off.
        add_days = self.add_settlement_days if name == Time.CUT_OFF else self.add_business_days
        while self.was_down(self.at(day, name)):
            day = add_days(day, 1)
        return self.at(day, name)

    def last_day(self, day: date) -> date:
        """Like `deadline`, for a whole day.

        It moves if an outage covered the day's close or its end.
        """
        while self.was_down(self.at(day, Time.CLOSE)) or self.was_down(combine(day, time.max)):
            day = self.add_business_days(day, 1)
        return day

    def next_business_day_deadline(self, day: date, name: Time) -> datetime:
        return self.deadline(self.add_business_days(day, 1), name)

    def is_between(self, moment: datetime, start: Time, end: Time) -> bool:
        """Whether a local moment is inside a business day's window. The end is outside it."""
        day = moment.date()
        return self.is_business_day(day) and self.at(day, start) <= moment < self.at(day, end)

    def is_technology_time(self, moment: datetime) -> bool:
        starts = self.at(moment.date(), Time.TECHNOLOGY_FROM)
        return moment >= starts or moment.time() < TECHNOLOGY_UNTIL


def _count_days(day: date, count: int, counts: Callable[[date], bool]) -> date:
    step = DAY if count > 0 else -DAY
    for _ in range(abs(count)):
        day += step
        while not counts(day):
            day += step
    return day
