"""Lists futures series, and sets the days on which they trade (KASE futures specification, clauses
5 to 9-3).
"""

import re
from datetime import date

from django.db.models import QuerySet

from core.acts import Act
from core.calendar import Calendar
from futures import specification
from futures.models import Contract, Series

CODE = re.compile(r"([A-Z]{1,4})-0?([1-9]|1[0-2])\.([0-9]{2})")


def build_series(calendar: Calendar, contract: Contract, year: int, month: int) -> Series | None:
    """The series as the specification has it, unsaved."""
    if not (contract.has_monthly_series or specification.is_quarterly(month)):
        return None
    last_day = specification.last_day(calendar, year, month)
    return Series(
        code=f"{contract.code}-{month}.{year % 100:02}",
        contract=contract,
        year=year,
        month=month,
        first_day=specification.first_day(calendar, year, month),
        last_day=last_day,
        execution_day=last_day,
    )


def find_series(calendar: Calendar, code: str) -> Series | None:
    parts = CODE.fullmatch(code)
    if not parts or not (contract := Contract.objects.filter(pk=parts[1]).first()):
        return None
    series = build_series(calendar, contract, 2000 + int(parts[3]), int(parts[2]))
    return series and (Series.objects.filter(pk=series.pk).first() or series)


def list_series(act: Act) -> None:
    months = [specification.add_months(act.day.year, act.day.month, ahead) for ahead in range(12)]
    candidates = (
        build_series(act.calendar, one, *month)
        for one in Contract.objects.all()
        for month in months
    )
    trading = [one for one in candidates if one and one.first_day <= act.day <= one.last_day]
    Series.objects.bulk_create(trading, ignore_conflicts=True)


def trading_on(day: date) -> QuerySet[Series]:
    return Series.objects.filter(first_day__lte=day, last_day__gte=day).order_by(
        "contract", "last_day"
    )


def is_monthly(series: Series, day: date) -> bool:
    """A quarterly rouble series becomes the monthly one for its last month (clause 9-1)."""
    month_before = date(*specification.add_months(series.year, series.month, -1), 5)
    return series.contract.has_monthly_series and day >= month_before


def follow_calendar(act: Act, day: date) -> None:
    for series in Series.objects.filter(expired=False):
        if series.first_day >= act.day:
            series.first_day = specification.first_day(act.calendar, series.year, series.month)
        if not series.moved_by_board:
            series.last_day = specification.last_day(act.calendar, series.year, series.month)
            series.execution_day = series.last_day
        elif not act.calendar.is_business_day(day):
            for name in ("last_day", "execution_day"):
                if getattr(series, name) == day:
                    setattr(series, name, act.calendar.add_business_days(day, -1))
        series.save()
