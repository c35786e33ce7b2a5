"""Where a buy-in or close-out stands, worked out afresh from its trades and obligations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from core import batch
from core.actors import CSD
from fails.models import BUYER, COMPENSATED, KNOCK_ON, SELLER, Fill, MarketOrder
from settlement.models import (
    BROKER,
    CANCELLED,
    EXCHANGE,
    NET_STREAMS,
    REPLACEMENT,
    SETTLED,
    UNSETTLED,
    Obligation,
)


class Trade(NamedTuple):
    """A fill, or a part of one, that still stands."""

    obligation: Obligation
    # +1 for a purchase, and -1 for a sale.
    sign: int
    brokerage_minor: int

    @property
    def cost_minor(self) -> int:
        return self.sign * self.obligation.amount_minor


def parts_of(trade: Obligation) -> list[Obligation]:
    """The trade, with whatever give-ups and partial settlement have split off it."""
    parts = [batch.known(trade)]
    for part in parts:
        parts += map(batch.known, part.children.filter(origin=EXCHANGE).order_by("pk"))
    return parts


def order_filled_by(trade: Obligation) -> MarketOrder | None:
    numbers = [trade.pk]
    while trade.origin == EXCHANGE and trade.parent:
        numbers.append((trade := trade.parent).pk)
    return MarketOrder.objects.filter(fills__trade__in=numbers).first()


@dataclass
class Standing:
    order: MarketOrder
    # To see what linking one more would do.
    new_fill: Fill | None = None

    @cached_property
    def replacement(self) -> Obligation:
        return batch.get(Obligation, self.order.replacement_id)

    @property
    def sign(self) -> int:
        return 1 if self.order.is_buy_in else -1

    @cached_property
    def trades(self) -> list[Trade]:
        found, account = [], self.order.account_id
        for fill in (*self.order.fills.order_by("pk"), *filter(None, [self.new_fill])):
            brokerage_minor = fill.brokerage_minor
            for one in parts_of(fill.trade):
                sign = (one.buyer_account == account) - (one.seller_account == account)
                if sign and one.status != CANCELLED:
                    found.append(Trade(one, sign, brokerage_minor))
                    brokerage_minor = 0
        return found

    @cached_property
    def broker_obligations(self) -> list[Obligation]:
        own = self.order.fail.obligation.children.filter(origin=BROKER).order_by("pk")
        return [batch.known(one) for one in own]

    @property
    def bought(self) -> int:
        return sum(one.sign * one.obligation.quantity for one in self.trades)

    @cached_property
    def to_buy(self) -> int:
        """If the replacement is gone, what was traded for it has to be traded back."""
        own_side = self.order.fail.side
        one: Obligation | None = self.replacement
        while one and one.status == CANCELLED:
            heirs = one.children.filter(origin=REPLACEMENT, **{own_side: CSD})
            one = heirs.exclude(parent__fails__order__fail__side=own_side).last()
        return self.sign * (one.quantity if one else 0) - self.bought

    @property
    def is_awaited(self) -> bool:
        """Whether the injured side still waits for a fill."""
        return bool(self.to_buy) and self.replacement.status != CANCELLED

    @cached_property
    def _handed_over_minor(self) -> int:
        """Net, from the fund to the broker. An obligation that ended as a fail is dealt with."""
        ended = [
            one
            for one in self.broker_obligations
            if one.status == SETTLED
            or (one.status == CANCELLED and one.fails.exclude(withdrawn_at=None).exists())
        ]
        order = self.order
        return order.advance_minor - order.returned_minor - sum(map(to_fund_minor, ended))

    @property
    def broker_owes_minor(self) -> int:
        """Once all of its trades have settled. Negative if the fund owes the broker."""
        spent = sum(one.cost_minor + one.brokerage_minor for one in self.trades)
        return self._handed_over_minor - spent

    @property
    def held_minor(self) -> int:
        """What is left of the advance. An off-market purchase gets its money when it is linked."""
        if not (self.order.is_buy_in and self.is_open):
            return 0
        paid = (
            one.cost_minor
            for one in self.trades
            if one.obligation.status == SETTLED or one.obligation.stream not in NET_STREAMS
        )
        return max(0, self._handed_over_minor - sum(cost for cost in paid if cost > 0))

    @property
    def is_open(self) -> bool:
        trades = (one.obligation for one in self.trades)
        own = (self.replacement, *trades, *self.broker_obligations)
        return bool(self.to_buy) or any(one.status in UNSETTLED for one in own)

    @cached_property
    def for_the_fail(self) -> list[Trade]:
        return [one for one in self.trades if one.sign == self.sign] + self._passed_on()

    def _passed_on(self) -> list[Trade]:
        """Fills that the fund made good in cash when the replacement fell. Their loss stands."""
        if self.replacement.status != CANCELLED:
            return []
        borne = {"side": BUYER if self.order.is_buy_in else SELLER, "cause": KNOCK_ON}
        return [
            Trade(one, self.sign, 0)
            for fill in self.order.fills.order_by("pk")
            for one in parts_of(fill.trade)
            if one.status == CANCELLED and one.fails.filter(status=COMPENSATED, **borne).exists()
        ]

    @property
    def loss_minor(self) -> int:
        quantity = sum(one.obligation.quantity for one in self.for_the_fail)
        whole = self.replacement
        agreed = whole.amount_minor * min(quantity, whole.quantity) // whole.quantity
        return max(0, sum(one.cost_minor for one in self.for_the_fail) - self.sign * agreed)

    @property
    def brokerage_minor(self) -> int:
        return sum(one.brokerage_minor for one in self.for_the_fail)


def to_fund_minor(one: Obligation) -> int:
    return -one.amount_minor if one.payer == CSD else one.amount_minor
