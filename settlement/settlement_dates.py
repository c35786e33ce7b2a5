"""Moves settlement dates when the calendar changes (Procedures 4.1.1, 7.6.5).

It works in SQL, since there may be a million.
"""

from datetime import date, time
from itertools import islice

from django.db.models import QuerySet
from django.db.models.functions import Coalesce

from core.acts import Act
from core.calendar import DAY, Calendar, Time
from core.clock import combine
from core.messages import msg
from depository.recycling import due_items
from settlement.models import FUNDING, GROSS, MAIN, MARKETS, PENDING, Obligation
from settlement.multicurrency import CONVERSIONS

SETTLEMENT_DAYS = 2
MOVED_AT_ONCE = 20_000


def recalculate_due_dates(act: Act, before: Calendar) -> None:
    """Recount T+2 for trades whose funding deadline has not passed.

    No date moves to a day that is over.
    """
    running_from = act.day if act.is_before(Time.FUNDING) else act.day + DAY
    soonest = act.day if act.is_before(Time.CUT_OFF) else act.day + DAY
    traded = before.add_settlement_days(act.day, -SETTLEMENT_DAYS)
    while traded <= act.day:
        old = before.add_settlement_days(traded, SETTLEMENT_DAYS)
        new = act.calendar.add_settlement_days(traded, SETTLEMENT_DAYS)
        if old != new and old >= running_from:
            _move_trades(act, traded, old, act.calendar.settlement_day_from(max(new, soonest)))
            if new <= act.day:
                due_items.enqueue_all_due(act)
        traded += DAY


def _move_trades(act: Act, traded: date, old: date, new: date) -> None:
    """Move one day's trades, with their split-off parts, which keep the trade time, and currency
    legs.
    """
    due = Obligation.objects.filter(
        status=PENDING, stream__in=(MAIN, GROSS, FUNDING), settlement_date=old
    )
    trades = due.filter(
        origin__in=MARKETS,
        traded_at__gte=combine(traded, time.min),
        traded_at__lt=combine(traded + DAY, time.min),
        date_is_stated=False,
        # Matched instructions state their date, and a refund is no trade.
        request=None,
    ).exclude(delivers=Obligation.Delivers.NOTHING)
    _move(act, due.filter(origin__in=CONVERSIONS, parent__in=trades), old, new)
    _move(act, trades, old, new)


def move_off_closed_day(act: Act, day: date) -> None:
    if not act.calendar.is_settlement_day(day):
        due = Obligation.objects.filter(status=PENDING, settlement_date=day)
        _move(act, due, day, act.calendar.settlement_day_from(day))


def _move(act: Act, obligations: QuerySet[Obligation], old: date, new: date) -> None:
    """Each obligation keeps its amount, and so the date for which it was priced."""
    note = msg("The calendar has changed: it is due on {new} instead of {old}.", new=new, old=old)
    numbers = iter(obligations.values_list("pk", flat=True))
    while some := list(islice(numbers, MOVED_AT_ONCE)):
        for number in some:
            act.audit(Obligation(pk=number).subject, note)
        Obligation.objects.filter(pk__any=some).update(
            first_due_date=Coalesce("first_due_date", "settlement_date"), settlement_date=new
        )
