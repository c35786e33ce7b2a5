"""Selects the fails that a decision covers, and recommends a remedy (Procedures, Attachment 2, 4.1,
4.2).
"""

from collections.abc import Sequence
from typing import NamedTuple

from django.db.models import Q

from core import unit_of_work
from core.acts import Act
from core.messages import Message, label_for, msg
from core.money import KZT, Money, round_half_up, to_minor
from core.refusals import NotAllowed
from depository.models import Product
from fails import cover, guarantee, knock_on, valuation
from fails.fills import order_filled_by
from fails.models import CANCELLED, ESCALATED, KNOCK_ON, OPEN, SELLER, Fail, MarketOrder
from fails.order_progress import OrderProgress
from settlement.models import BROKER, REPLACEMENT, UNSETTLED, Obligation

METHODS = ("buy_in", "close_out", "compensation", "cancel")
BUY_IN, CLOSE_OUT, COMPENSATION, CANCEL = METHODS


class Recommendation(NamedTuple):
    method: str
    reason: Message

    @property
    def sentence(self) -> Message:
        return msg(
            "Recommended: {method}. {reason}", method=label_for(self.method), reason=self.reason
        )


def fails_to_decide(
    act: Act, participant: str, method: str, named: Obligation | None
) -> list[Fail]:
    own = Fail.objects.filter(participant=participant).select_related("obligation").order_by("pk")
    candidates = list(own.filter(obligation=named) if named else own.filter(status=ESCALATED))
    objections = {fail: _objection(act, fail, method) for fail in candidates}
    fails = list({fail.obligation_id: fail for fail in candidates if not objections[fail]}.values())
    if not fails:
        raise next(filter(None, objections.values()), None) or _too_early(participant)
    remedied = [fail for fail in fails if not is_internal(fail)]
    if method in (BUY_IN, CLOSE_OUT) and any(market_method(fail) != method for fail in remedied):
        raise NotAllowed(
            "A buy-in is for a seller's fail, and a close-out for a buyer's. Choose the other "
            "method, or name one obligation.",
            field="method",
        )
    return fails


def market_method(fail: Fail) -> str:
    return BUY_IN if fail.side == SELLER else CLOSE_OUT


def is_internal(fail: Fail) -> bool:
    """Such a fail injures nobody else, so it is only cancelled: the fund never pays the party at
    fault.
    """
    return fail.injured == fail.participant or fail.obligation.seller == fail.obligation.buyer


def unfilled_order(fail: Fail) -> MarketOrder | None:
    """The fail's market order, if it can be recalled."""
    unfilled = MarketOrder.objects.filter(fail=fail, replacement__status__in=UNSETTLED)
    return unfilled.filter(Q(to_buy__gt=0) if fail.side == SELLER else Q(to_buy__lt=0)).first()


def other_undecided(act: Act, participant: str, decided: Sequence[Fail]) -> list[Fail]:
    """The participant's other escalated fails that could be compensated, and so share the cap."""
    others = Fail.objects.filter(participant=participant, status=ESCALATED).exclude(
        obligation__in=[fail.obligation_id for fail in decided]
    )
    return [
        fail
        for fail in others.select_related("obligation").order_by("pk")
        if not is_internal(fail) and not _objection(act, fail, COMPENSATION)
    ]


def recommend(
    act: Act, fails: Sequence[Fail], *, market_lacks: bool = False, strain: bool = False
) -> Recommendation:
    first = fails[0]
    remedies = (COMPENSATION, market_method(first))
    if is_internal(first) or all(_objection(act, first, method) for method in remedies):
        return Recommendation(CANCEL, msg("No other method is available for this fail."))
    if first.status != ESCALATED:
        return Recommendation(
            COMPENSATION,
            msg("The fail is passed on along a chain, or its market order is unfilled."),
        )
    if _objection(act, first, market_method(first)):
        return Recommendation(COMPENSATION, msg("A buy-in or close-out cannot remedy this fail."))
    if market_lacks:
        return Recommendation(COMPENSATION, msg("The market lacks the securities (4.2.1)."))
    if strain:
        return Recommendation(COMPENSATION, msg("The strain on liquidity is high (4.2.2)."))
    event = guarantee.event_for(act, first.participant)
    cost = round_half_up(
        sum(guarantee.in_tenge(event, estimated_cost(act, fail)) for fail in fails), KZT
    )
    has_rates = all(fail.obligation.currency in event.rates for fail in fails)
    limit = guarantee.headroom(event) if has_rates else 0
    figures = {"cost": Money(cost, KZT), "limit": Money(limit, KZT)}
    if cost > limit:
        reason = msg(
            "The market trade would take about {cost}, above the guarantee of {limit} (4.2.3).",
            **figures,
        )
        return Recommendation(COMPENSATION, reason)
    reason = msg(
        "The market trade would take about {cost}, within the guarantee of {limit} (4.1).",
        **figures,
    )
    return Recommendation(market_method(first), reason)


def estimated_cost(act: Act, fail: Fail) -> Money:
    trade = fail.obligation
    market = valuation.market_price(act, trade.isin) if fail.side == SELLER else None
    if not market or valuation.is_money_only(trade):
        return trade.money
    market = market.in_units_of(trade)
    agreed = valuation.agreed_price(trade, unit_of_work.get(Product, trade.isin), market.quoted_at)
    dearer = trade.exact_quantity * (market.price - agreed.price) * agreed.scale
    return Money(trade.amount_minor + to_minor(dearer, trade.currency), trade.currency)


def _too_early(participant: str) -> NotAllowed:
    return NotAllowed(
        "{participant} has no such fail awaiting a decision. A fail is escalated only at the "
        "cut-off on the day after it was due (Attachment 2, 4.1).",
        participant=participant,
    )


def _already_decided(fail: Fail) -> NotAllowed:
    if not unfilled_order(fail) and MarketOrder.objects.filter(fail=fail).exclude(to_buy=0):
        return NotAllowed(
            "Its replacement has ended, so the order cannot be recalled. Link the broker's trade."
        )
    return NotAllowed("That fail is already {status}.", status=label_for(fail.status))


def _objection(act: Act, fail: Fail, method: str) -> NotAllowed | None:
    if fail.status == OPEN and fail.cause == KNOCK_ON:
        if fail.obligation.origin == BROKER and _has_unsettled_fills(fail.obligation):
            return NotAllowed(
                "This fail depends on the broker's trade. Decide that trade's fail instead."
            )
        root = knock_on.decided_root(fail)
        if not root:
            return NotAllowed("This is a knock-on fail. Decide the original fail first.")
        if method != CANCEL and (
            method != COMPENSATION or (root.status == CANCELLED and not root.cancelled_by)
        ):
            return NotAllowed(
                "A knock-on fail can be cancelled, or compensated once the original fail has been "
                "compensated."
            )
        return None
    if method in (COMPENSATION, CANCEL) and unfilled_order(fail):
        return None
    if fail.status == OPEN:
        return _too_early(fail.participant)
    if fail.status != ESCALATED:
        return _already_decided(fail)
    if method != CANCEL and _awaits_off_market_fill(fail):
        return NotAllowed(
            "This fail is waiting for the broker's off-market trade. Cancel that trade to reopen "
            "the order."
        )
    if method in (BUY_IN, CLOSE_OUT) and not (
        fail.obligation.quantity or fail.obligation.is_payment
    ):
        return NotAllowed(
            "No quantity is left to trade, so the fail can only be compensated or cancelled.",
            field="method",
        )
    if method in (BUY_IN, CLOSE_OUT) and (
        fail.obligation.is_payment or order_filled_by(fail.obligation)
    ):
        return NotAllowed(
            "A broker's trade or payment for the depository can only be compensated or cancelled.",
            field="method",
        )
    other = fail.obligation.fails.exclude(pk=fail.pk).first() if method != CANCEL else None
    if other and (cover.has_covered(act, fail) or not cover.has_covered(act, other)):
        return NotAllowed(
            "Both sides were at fault. Unless the other side alone has since covered its part, "
            "the obligation can only be cancelled."
        )
    return None


def _awaits_off_market_fill(fail: Fail) -> bool:
    """The broker would otherwise bear what the failing participant must."""
    if fail.obligation.origin not in (REPLACEMENT, BROKER):
        return False
    order = MarketOrder.objects.get(fail__obligation__id=fail.obligation.parent_id or 0)
    fills = OrderProgress(order).off_market_fills if fail.participant == order.broker else []
    return any(one.status in UNSETTLED for one in fills)


def _has_unsettled_fills(broker_obligation: Obligation) -> bool:
    order = MarketOrder.objects.get(fail__obligation__id=broker_obligation.parent_id or 0)
    return any(one.obligation.status in UNSETTLED for one in OrderProgress(order).trades)
