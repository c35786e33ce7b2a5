"""Funds a broker's top-up of a buy-in's earmark, when the order's money does not cover a fill."""

from django.db.models import QuerySet

from core import unit_of_work
from core.acts import Act
from fails.models import Advance, BrokerTopUp
from settlement import earmarks
from settlement.cycles import has_run
from settlement.funding import reserved_for_main, usable_balances
from settlement.models import MAIN, NET_STREAMS, Earmark, Obligation


def fund_top_up(act: Act, earmark: Earmark, size: int) -> bool:
    """Whether the broker has this much in money that could pay those fills.

    It may draw on an advance.
    """
    cash = (earmark.holder, earmark.currency)
    fills = earmarks.pending_obligations().filter(
        earmark=earmark, buyer_earmark=earmark, settlement_date__lte=act.day
    )
    free = usable_balances(act, [cash])[cash]
    for_gross = size - Obligation.total_minor(fills.filter(stream__in=NET_STREAMS))
    reserved = 0 if for_gross <= 0 or has_run(act.day, MAIN) else reserved_for_main(act.day, cash)
    if for_gross > max(0, free - reserved):
        return False
    return size <= free or _borrow(act, earmark, fills, size - free)


def _borrow(act: Act, earmark: Earmark, fills: QuerySet[Obligation], short: int) -> bool:
    """Take the whole shortfall from advances, or nothing.

    Each lends only for net fills of its own date.
    """
    loans: dict[Earmark, int] = {}
    for one in earmarks.advances(act.day):
        payable = Obligation.total_minor(earmarks.obligations_for_date(one) & fills)
        if (lent := min(one.amount_minor, min(short, payable) - sum(loans.values()))) > 0:
            loans[one] = lent
    if sum(loans.values()) < short:
        return False
    for one, lent in loans.items():
        earmarks.set_locked(act, unit_of_work.get(Earmark, one.pk), one.amount_minor - lent)
        advance = Advance.objects.get(earmark=one)
        BrokerTopUp.objects.create(earmark=earmark, advance=advance, amount_minor=lent)
    return True


def lock_with_top_up(
    act: Act, earmark: Earmark, cash_minor: int, added_minor: int, quantity: int
) -> None:
    """Lock the order's assets and the top-up.

    What an advance lent and is not needed goes back to it.
    """
    earmark.refresh_from_db()
    released = max(0, earmark.amount_minor - cash_minor - added_minor)
    earmarks.set_locked(act, earmark, cash_minor + added_minor, quantity)
    for one in earmark.additions.filter(amount_minor__gt=0).order_by("pk"):
        kept = min(one.amount_minor, added_minor)
        back = min(one.amount_minor - kept, released)  # The rest has paid for a fill.
        added_minor, released = added_minor - kept, released - back
        if back:
            advance = unit_of_work.get(Advance, one.advance_id)
            lock = unit_of_work.get(Earmark, advance.earmark_id)
            earmarks.set_locked(act, lock, min(advance.outstanding_minor, lock.amount_minor + back))
        if kept != one.amount_minor:
            one.amount_minor = kept
            one.save()
