"""An obligation as the deliveries that its two sides owe."""

from fails.fault import Leg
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
