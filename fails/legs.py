"""Splits an obligation into its securities leg and its cash leg, for judging fault."""

from collections import Counter
from collections.abc import Mapping, Sequence

from fails.fault import Key, Leg
from fails.models import BUYER, SELLER, Fail
from settlement import earmarks
from settlement.models import Obligation


def awaits_buyer(one: Obligation) -> bool:
    """Whether its buyer has yet to pay its currency agent."""
    return one.is_held_for(Obligation.HeldFor.AGENT_PAYMENT)


def legs_of(one: Obligation) -> list[Leg]:
    payer, payee = earmarks.cash_holders(one)
    seller, buyer = earmarks.securities_holders(one)
    ends = {
        SELLER: ((seller, one.isin), (buyer, one.isin), one.quantity),
        BUYER: ((payer, one.currency), (payee, one.currency), one.amount_minor),
    }
    return [
        Leg(one.pk, side, source, target, size, one.traded_at, one.seller == one.buyer)
        for side, (source, target, size) in ends.items()
        # No cash moves if both sides use one agent, but the buyer still owes it the price.
        if size and (source != target or (side == BUYER and awaits_buyer(one)))
    ]


def leg_of(fail: Fail) -> Leg | None:
    return next((leg for leg in legs_of(fail.obligation) if leg.side == fail.side), None)


def top_up_legs(unsettled: Sequence[Obligation], free: Mapping[Key, int]) -> list[Leg]:
    """What an earmark lacks for a fill is a payment of its broker's, and is judged like one."""
    payments = [
        (one, leg)
        for one in unsettled
        if one.earmark_id
        for leg in legs_of(one)
        if leg.side == BUYER
    ]
    lacking = Counter[Key]()
    for _one, leg in payments:
        lacking[leg.source] += leg.size
        lacking[leg.target] -= leg.size
    added = []
    for one, leg in reversed(payments):
        size = min(leg.size, lacking[leg.source] - free[leg.source])
        if size > 0 and one.buyer_earmark_id == one.earmark_id:
            lacking[leg.source] -= size
            added.append(_addition(one, leg, size))
    return added


def judged_leg(fail: Fail) -> Leg | None:
    leg = leg_of(fail)
    return _addition(fail.obligation, leg, fail.added_minor) if leg and fail.added_minor else leg


def _addition(fill: Obligation, payment: Leg, size: int) -> Leg:
    return payment._replace(source=(fill.payer, fill.currency), target=payment.source, size=size)
