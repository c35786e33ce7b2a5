"""What a broker holds for an order is locked, and serves that order alone (Attachment 2, Annex 2).

Orders that one trade has filled share an earmark, since that trade is paid and delivered whole.
"""

from collections.abc import Sequence
from datetime import date

from billing import debts
from core.actors import CSD
from core.acts import Act
from depository import waiting
from fails.models import MarketOrder
from fails.standing import Standing, paid_to
from ledger.balances import free
from settlement import earmarks
from settlement.models import CLAIM, GROSS, PENDING, UNSETTLED, Earmark, Obligation
from settlement.obligations import amend


def hold(act: Act, standing: Standing, released_minor: int = 0) -> None:
    """Lock the order's money and securities, and let its obligations name the lock."""
    order = standing.order
    order.held_minor = max(0, standing.held_minor - released_minor)
    debts.record(
        f"replacement:{order.replacement_id}",
        debts.BUY_IN_ADVANCE,
        debtor=order.broker,
        creditor=CSD,
        money=order.money(order.held_minor),
        reference=order.fail.obligation.reference,
    )
    earmark = _earmark_of(order)
    others = MarketOrder.objects.filter(earmark=earmark).exclude(pk=order.pk).order_by("pk")
    group = [standing, *map(Standing, others)]
    cash_minor = order.held_minor + sum(one.held_minor for one in group[1:])
    earmarks.keep(act, earmark, cash_minor, sum(max(0, one.held) for one in group))
    own = {one.pk: one for each in group for one in each.obligations if one.status in UNSETTLED}
    for each in group:
        _name_for_delivery(each, earmark)
    _name_for_cash([one for one in own.values() if one.status == PENDING], earmark, order)
    for one in own.values():
        if one.stream == GROSS:  # No credit of the broker's wakes what waits for an earmark.
            waiting.offer(one)


def pool(act: Act, orders: Sequence[MarketOrder]) -> None:
    """Put them under the first one's earmark. `hold` must follow."""
    first = _earmark_of(orders[0])
    for order in orders[1:]:
        if (own := _earmark_of(order)) != first:
            earmarks.keep(act, own, 0)
            MarketOrder.objects.filter(earmark=own).update(earmark=first)
            order.earmark = first


def unlock_securities(act: Act, isin: str) -> None:
    for one in Earmark.objects.filter(isin=isin, quantity__gt=0).order_by("pk"):
        earmarks.keep(act, one, one.amount_minor, 0)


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


def _name_for_delivery(standing: Standing, earmark: Earmark) -> None:
    sides = [(one.obligation, "buyer" if one.sign > 0 else "seller") for one in standing.trades]
    if standing.delivery:
        sides.append((standing.delivery, standing.order.fail.side))
    for one, side in sides:
        if one.status in UNSETTLED and getattr(one, f"{side}_earmark_id") != earmark.pk:
            amend(one, **{f"{side}_earmark_id": earmark.pk})


def _name_for_cash(own: Sequence[Obligation], earmark: Earmark, order: MarketOrder) -> None:
    """Day by day, receipts first. What it does not stretch to, the broker pays and gets back."""
    flows = {one: paid_to(earmark.holder, one) for one in own}
    left = earmark.amount_minor
    # A broker that has the cash passes a sale's proceeds on without waiting for them.
    is_fronted = not (order.is_buy_in or left) and free(earmark.holder, earmark.currency) >= sum(
        -size for size in flows.values() if size < 0
    )
    for one in sorted(own, key=lambda o: (o.settlement_date or date.max, flows[o] < 0, o.pk)):
        is_named = bool(flows[one]) and not is_fronted and left + flows[one] >= 0
        # The order does not count on a claim until it has been paid.
        if is_named and not (one.origin == CLAIM and flows[one] > 0):
            left += flows[one]
        if one.earmark_id != (number := earmark.pk if is_named else None):
            amend(one, earmark_id=number)
