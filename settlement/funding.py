"""Each participant's net cash need, its usable balances, and the funding deadline (Procedures
3.3.1).
"""

from collections import Counter
from collections.abc import Collection
from datetime import date, datetime

from django.db.models import Q, Sum

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Link
from core.messages import msg
from core.money import Money
from depository.notifications import notices
from ledger.balances import PositionKey, free_balances, postings_between
from ledger.models import Posting
from settlement import earmarks
from settlement.models import (
    FUNDING,
    MAIN,
    PENDING,
    REPO,
    FundingRecord,
    Obligation,
    Total,
)


def net_needs(
    day: date, streams: Collection[str] = (MAIN, REPO, FUNDING), **only: str
) -> Counter[PositionKey]:
    """What each party pays less what it receives, over all that is unsettled and due by the day."""
    return net_needs_by([day], streams, **only)[day]


def net_needs_by(
    days: Collection[date], streams: Collection[str] = (MAIN, REPO, FUNDING), **only: str
) -> dict[date, Counter[PositionKey]]:
    """`net_needs` for each of several days, with one query."""
    return _needs_among(days, Q(stream__in=streams), **only)


def main_needs(day: date, *more_streams: str) -> Counter[PositionKey]:
    """Net needs for the main cycle, which a repo's closing leg joins once it is overdue."""
    among = Q(stream__in=(MAIN, *more_streams)) | Q(stream=REPO, settlement_date__lt=day)
    return _needs_among([day], among)[day]


def _needs_among(days: Collection[date], among: Q, **only: str) -> dict[date, Counter[PositionKey]]:
    """`among` picks obligations by stream and date, and so their totals too."""
    needs = {day: Counter[PositionKey]() for day in days}
    totals = Total.objects.filter(among, status=PENDING, settlement_date__lte=max(days), **only)
    sums = totals.order_by("party", "currency").values_list("party", "currency", "settlement_date")
    for party, currency, due_on, need in sums.annotate(Sum("need_minor")):
        for day in days:
            if due_on <= day:
                needs[day][party, currency] += int(need)
    earmarks.deduct_from_needs(needs, among)
    return needs


def reserved_for_main(day: date, key: PositionKey) -> int:
    """The cash that gross obligations must leave alone until the main cycle has run."""
    return max(0, unit_of_work.get_or_compute(Total, day, lambda: main_needs(day))[key])


def follow_main_obligation(one: Obligation, *, is_new: bool) -> None:
    """Add a new obligation to the cached net needs, so that a file needs no query for each row."""
    known = unit_of_work.cache_for(Total)
    unit_of_work.invalidate(Total)
    if is_new:
        for day, needs in known.items():
            if one.settlement_date and one.settlement_date <= day:
                needs[one.payer, one.currency] += one.amount_minor
                needs[one.payee, one.currency] -= one.amount_minor
        unit_of_work.cache_for(Total).update(known)


def usable_balances(act: Act, keys: Collection[PositionKey]) -> Counter[PositionKey]:
    """Free balances, less money that came too late to pay for anything on the act's day."""
    balances = earmarks.balances(keys)
    if act.at >= (cut_off := act.today_at(Time.CUT_OFF)):
        for holder, asset, size in unit_of_work.get_or_compute(
            Posting, cut_off, lambda: _credits_from(cut_off)
        ):
            balances[holder, asset] = max(0, balances[holder, asset] - size)
    return balances


def _credits_from(moment: datetime) -> list[tuple[str, str, int]]:
    """Bank credits since that moment, less what went at once to repay an advance or back to the
    bank.
    """
    causes = ("bank_credit", "facilitation_repayment", "bank_reversal")
    late: Counter[PositionKey] = Counter()
    for one in postings_between(moment).filter(entry__cause__in=causes).order_by("pk"):
        late[one.destination, one.asset] += one.quantity
        late[one.source, one.asset] = max(0, late[one.source, one.asset] - one.quantity)
    return [(holder, asset, size) for (holder, asset), size in (+late).items()]


def record_deadline(act: Act) -> None:
    needs = {key: need for key, need in main_needs(act.day, FUNDING).items() if need > 0}
    balances = free_balances(needs)
    for (party, currency), need in needs.items():
        if party == CSD:
            continue
        shortfall = max(0, need - balances[party, currency])
        FundingRecord.objects.create(
            day=act.day,
            participant=party,
            currency=currency,
            need_minor=need,
            shortfall_minor=shortfall,
        )
        text = msg(
            "Funding deadline: your net need of {need} is covered.", need=Money(need, currency)
        )
        if shortfall:
            text = msg(
                "Funding deadline: you need {need} and are {shortfall} short. The main cycle may "
                "run at any moment (3.3.1).",
                need=Money(need, currency),
                shortfall=Money(shortfall, currency),
            )
        notices.notify(act, [party], text, Link("", "home"))
