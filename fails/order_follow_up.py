"""Event handlers that update buy-ins and close-outs when cash arrives, a trade ends or a date
moves.
"""

from collections.abc import Sequence
from datetime import date

from django.db.models import F, Q

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.money import Money
from fails import guarantee
from fails.fills import orders_filled_by
from fails.guarantee import Draw
from fails.market_orders import due_date, open_orders, sync_order, sync_orders
from fails.models import BUYER, SELLER, MarketOrder
from fails.order_progress import OrderProgress, paid_to, price_minor
from settlement import claims, earmarks, multicurrency
from settlement.cycles import has_run
from settlement.models import (
    BROKER,
    CANCELLED,
    CLAIM,
    MAIN,
    MARKETS,
    PENDING,
    REPLACEMENT,
    SETTLED,
    Obligation,
)


def follow_credit(act: Act, participant: str, money: Money) -> None:
    """A broker may have brought what a fill lacks."""
    brokers = open_orders().values_list("account__participant", flat=True)
    if participant in unit_of_work.get_or_compute(
        MarketOrder, "brokers", lambda: set(brokers.all())
    ):
        sync_orders(act, open_orders().filter(account__participant=participant))


def follow_receipts(act: Act) -> None:
    """A broker may have been paid, since the last batch, what a fill that is due lacks."""
    due = earmarks.pending_obligations().filter(
        settlement_date__lte=act.day, buyer_earmark=F("earmark")
    )
    sync_orders(act, open_orders().filter(earmark__in=due.values("earmark")))


def follow_calendar(act: Act) -> None:
    """A replacement and the broker's obligation are due with the last fill, which may move."""
    for order in open_orders():
        standing = OrderProgress(order)
        if (last := max(standing.fill_dates, default=date.min)) < act.day:
            continue
        last = last if last > act.day else due_date(act, standing)
        for one in (standing.replacement, *standing.broker_obligations):
            is_running = (one.settlement_date or date.min) > act.day or (
                one.settlement_date == act.day and not has_run(act.day, MAIN)
            )
            if one.status == PENDING and is_running:
                multicurrency.follow_calendar(one, last)
        sync_order(act, order)


def follow_settlement(act: Act, obligations: Sequence[Obligation]) -> None:
    derived = [one for one in obligations if one.origin in (REPLACEMENT, BROKER, CLAIM)]
    for one in derived:
        if one.status == SETTLED and CSD in (one.seller, one.buyer):
            guarantee.record_draws(act, _draws(one))
    cancelled = [one for one in obligations if one.origin in MARKETS and one.status == CANCELLED]
    named = [one for one in obligations if earmarks.has_earmark(one)]
    if not (derived or cancelled or named):
        return
    parents = [one.parent_id for one in derived]
    marks = {n for o in named for n in (o.earmark_id, o.seller_earmark_id, o.buyer_earmark_id)}
    concerned = Q(fail__obligation__in=parents) | Q(replacement__in=parents) | Q(earmark__in=marks)
    concerned |= Q(fills__trade__id__any=[*filter(None, parents), *(one.pk for one in cancelled)])
    concerned |= Q(pk__in=[o.pk for t in cancelled if t.parent_id for o in orders_filled_by(t)])
    sync_orders(act, MarketOrder.objects.filter(concerned))


def _orders_with(claim: Obligation) -> list[MarketOrder]:
    """The orders in whose loss this claim counts. A replacement may have been replaced in turn."""
    trade = claim
    while trade.origin == CLAIM and trade.parent:
        trade = trade.parent
    found, failed = [], claims.original_trade(trade).pk
    while order := MarketOrder.objects.filter(fail__obligation__id=failed).first():
        found.append(order)
        failed = order.replacement_id
    return [order for order in found if claim in OrderProgress(order).fund_claims] or found


def _draws(one: Obligation) -> list[Draw]:
    """What the fund has paid or received through this obligation."""
    if one.origin == CLAIM:
        events = [(order.event, -paid_to(CSD, one)) for order in _orders_with(one)[:1]]
    else:
        events = [
            (guarantee.event_of(one, side), sign * price_minor(one))
            for side, sign in ((BUYER, 1), (SELLER, -1))
            if getattr(one, side) == CSD
        ]
    return [Draw(e, one.origin, one.reference, Money(size, one.currency)) for e, size in events]
