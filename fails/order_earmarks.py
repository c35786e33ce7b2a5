"""Locks the cash and securities that a broker holds for a buy-in or close-out, so that they serve
that order alone (Procedures, Attachment 2, Annex 2).

Orders that one trade has filled share an earmark, since that trade is paid and delivered whole.
"""

from collections.abc import Sequence
from datetime import date

from django.db.models import Q

from billing import debts
from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from depository.recycling import queue
from fails import broker_top_ups
from fails.models import MarketOrder
from fails.order_progress import OrderProgress, paid_to, price_minor
from ledger.balances import free
from settlement import earmarks
from settlement.models import CLAIM, GROSS, NET_STREAMS, PENDING, UNSETTLED, Earmark, Obligation
from settlement.obligations import amend


def lock_order_assets(act: Act, standing: OrderProgress, released_minor: int = 0) -> None:
    """Lock the order's money and securities, and let its obligations name the lock."""
    order = standing.order
    order.held_minor = max(0, standing.held_minor - released_minor)
    debts.set_debt(
        f"replacement:{order.replacement_id}",
        debts.BUY_IN_ADVANCE,
        debtor=order.broker,
        creditor=CSD,
        money=order.money(order.held_minor),
        reference=order.fail.obligation.reference,
    )
    earmark = _earmark_of(order)
    others = MarketOrder.objects.filter(earmark=earmark).exclude(pk=order.pk).order_by("pk")
    group = [standing, *map(OrderProgress, others)]
    cash_minor = order.held_minor + sum(one.held_minor for one in group[1:])
    own = {one.pk: one for each in group for one in each.obligations if one.status in UNSETTLED}
    for each in group:
        _assign_to_deliveries(each, earmark)
    earmark.refresh_from_db()
    with_broker = earmark.amount_minor + max(0, free(earmark.holder, earmark.currency))
    left = min(cash_minor, with_broker)
    is_fronted = not (order.is_buy_in or left) and _can_prefund(list(own.values()), earmark)
    lacking = _assign_to_payments(act, list(own.values()), earmark, left, is_fronted=is_fronted)
    wanted = cash_minor + lacking - earmark.amount_minor
    added_minor = lacking if lacking and broker_top_ups.fund_top_up(act, earmark, wanted) else 0
    broker_top_ups.lock_with_top_up(
        act, earmark, cash_minor, added_minor, sum(max(0, one.held) for one in group)
    )
    for one in own.values():
        # A credit to the broker does not wake an obligation that waits for an earmark.
        if one.stream == GROSS:
            queue.enqueue(one)


def share_earmark(act: Act, orders: Sequence[MarketOrder]) -> None:
    """Put the orders under the first one's earmark. Call `lock_order_assets` afterwards."""
    first = _earmark_of(orders[0])
    for order in orders[1:]:
        if (own := _earmark_of(order)) != first:
            broker_top_ups.lock_with_top_up(act, own, 0, 0, 0)
            MarketOrder.objects.filter(earmark=own).update(earmark=first)
            order.earmark = first


def unlock_securities(act: Act, isin: str) -> None:
    for one in Earmark.objects.filter(isin=isin, quantity__gt=0).order_by("pk"):
        earmarks.set_locked(act, one, one.amount_minor, 0)


def _earmark_of(order: MarketOrder) -> Earmark:
    if not order.earmark:
        replacement = order.replacement
        order.earmark = Earmark.objects.create(
            holder=order.broker,
            currency=replacement.currency,
            account=order.account_id,
            isin=replacement.isin,
        )
        order.save(update_fields=["earmark"])
    return order.earmark


def _assign_to_deliveries(standing: OrderProgress, earmark: Earmark) -> None:
    sides = [(one.obligation, "buyer" if one.sign > 0 else "seller") for one in standing.trades]
    if standing.delivery:
        sides.append((standing.delivery, standing.order.fail.side))
    for one, side in sides:
        if one.status in UNSETTLED and getattr(one, f"{side}_earmark_id") != earmark.pk:
            amend(one, **{f"{side}_earmark_id": earmark.pk})


def _can_prefund(own: Sequence[Obligation], earmark: Earmark) -> bool:
    """Whether the broker can pass a sale's proceeds on before it has them.

    They are then its own. So it needs the cash for that beside all else that it pays by then.
    """
    to_pay = sum(max(0, -paid_to(earmark.holder, one)) for one in own)
    if not to_pay or (spare := free(earmark.holder, earmark.currency) - to_pay) < 0:
        return False
    others = Obligation.objects.filter(
        payer=earmark.holder,
        currency=earmark.currency,
        status=PENDING,
        stream__in=NET_STREAMS,
        settlement_date__lte=max(one.settlement_date or date.min for one in own),
        earmark=None,
    ).exclude(Q(pk__any=[one.pk for one in own]) | Q(payee=earmark.holder))
    return spare >= Obligation.total_minor(others)


def _assign_to_payments(
    act: Act, own: Sequence[Obligation], earmark: Earmark, left: int, *, is_fronted: bool
) -> int:
    """Assign the earmark to payments day by day, receipts first. Returns what the broker must add
    for the fills that are due.

    A fill takes what is left, however little. The broker pays any other payment that does not fit.
    """
    flows, lacking, off_market = {one: _paid_into(earmark, one) for one in own}, 0, 0
    for one in sorted(own, key=lambda o: (o.settlement_date or date.max, flows[o] < 0, o.pk)):
        is_fill = one.buyer_earmark_id == earmark.pk
        fits = flows[one] > 0 or left + flows[one] >= 0 or (is_fill and left > 0)
        is_named = bool(flows[one]) and fits and not is_fronted
        # The order does not count on a claim until it has been paid.
        if is_named and not (one.origin == CLAIM and flows[one] > 0):
            left += flows[one]
            off_market += max(0, flows[one]) if one.stream == GROSS else 0
        if is_named and (one.settlement_date or date.max) <= act.day:
            # An off-market sale may be waiting for these very securities, so it pays for no fill.
            lacking = max(lacking, (off_market if is_fill else 0) - left)
        if _names_the_other_side(one, earmark) and not (is_named and flows[one] < 0):
            continue
        if one.earmark_id != (number := earmark.pk if is_named else None):
            amend(one, earmark_id=number)
    return lacking


def _paid_into(earmark: Earmark, one: Obligation) -> int:
    """Negative if the earmark pays.

    Between one broker's two orders, only the earmarks' cash moves.
    """
    if one.payer == one.payee and one.seller_earmark_id and one.buyer_earmark_id:
        return price_minor(one) if one.seller_earmark_id == earmark.pk else -price_minor(one)
    return paid_to(earmark.holder, one)


def _names_the_other_side(one: Obligation, earmark: Earmark) -> bool:
    """An obligation between two orders names the earmark of the order that pays."""
    if one.earmark_id in (None, earmark.pk):
        return False
    is_a_side = one.earmark_id in (one.seller_earmark_id, one.buyer_earmark_id)
    return is_a_side or unit_of_work.get(Earmark, one.earmark_id).holder != earmark.holder
