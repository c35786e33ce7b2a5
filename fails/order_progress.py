"""The state of a buy-in or close-out: what the broker has traded, holds and owes the fund.

Nothing is carried forward. It is worked out afresh from the order's trades and obligations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from django.db.models import Q

from core import unit_of_work
from core.actors import CSD
from corporate.models import Distribution
from depository.models import Split
from depository.models.splits import splits_of
from depository.pending_splits import pending_split_factor
from depository.requests.kinds import COMPLETED
from fails.fills import direction, parts_of
from fails.models import Fill, MarketOrder
from settlement import claims
from settlement.models import (
    BROKER,
    CANCELLED,
    NET_STREAMS,
    REPLACEMENT,
    SETTLED,
    UNSETTLED,
    Obligation,
)


class FillShare(NamedTuple):
    """An order's share of a fill, or of a part of one."""

    obligation: Obligation
    # +1 for a purchase, and -1 for a sale.
    sign: int
    quantity: int
    # Negative if it brings money in.
    cost_minor: int
    brokerage_minor: int = 0


class OrderHolding(NamedTuple):
    quantity: int
    # What splits have paid for its fractions.
    fractions_minor: int


def paid_to(party: str, one: Obligation) -> int:
    """Negative if the party pays."""
    return one.amount_minor * ((one.payee == party) - (one.payer == party))


def price_minor(one: Obligation) -> int:
    """What its buyer pays. A redemption's proceeds can make that negative."""
    return -one.amount_minor if one.seller_pays else one.amount_minor


@dataclass
class OrderProgress:
    order: MarketOrder
    # An unsaved fill, to preview what linking it would do.
    new_fill: Fill | None = None

    @cached_property
    def replacement(self) -> Obligation:
        return unit_of_work.get(Obligation, self.order.replacement_id)

    @cached_property
    def delivery(self) -> Obligation | None:
        """The replacement or, if its other side failed in turn, what has replaced that."""
        own_side = self.order.fail.side
        one: Obligation | None = self.replacement
        while one and one.status == CANCELLED:
            heirs = one.children.filter(origin=REPLACEMENT, **{own_side: CSD})
            one = heirs.exclude(parent__fails__order__fail__side=own_side).last()
        return one and unit_of_work.identity_map(one)

    @property
    def sign(self) -> int:
        return 1 if self.order.is_buy_in else -1

    @cached_property
    def fills(self) -> list[tuple[Fill, list[Obligation]]]:
        fills = (*self.order.fills.order_by("pk"), *filter(None, [self.new_fill]))
        account = self.order.account_id
        return [(f, [p for p in parts_of(f.trade) if direction(p, account)]) for f in fills]

    @property
    def fill_parts(self) -> list[Obligation]:
        """All parts of the fills, including cancelled ones."""
        return [one for _fill, parts in self.fills for one in parts]

    @property
    def fill_dates(self) -> list[date]:
        return [day for one in self.trades if (day := one.obligation.settlement_date)]

    @cached_property
    def trades(self) -> list[FillShare]:
        """The order's shares of the fills that are not cancelled."""
        return [
            trade
            for fill, parts in self.fills
            for trade in self.shares(fill, [one for one in parts if one.status != CANCELLED])
        ]

    def shares(self, fill: Fill, parts: list[Obligation]) -> Iterator[FillShare]:
        """Shared on their running total, so that rounding leaves the order its whole quantity."""
        before, brokerage_minor = 0, fill.brokerage_minor
        for one in parts:
            sign = direction(one, self.order.account_id)
            quantity = fill.share(before + one.quantity) - fill.share(before)
            # Until a late split is approved, the market's units are ahead of the order's.
            quantity //= pending_split_factor(one.isin, self.replacement.units_day, one.units_day)
            cost_minor = sign * fill.share_minor(price_minor(one), one.currency)
            yield FillShare(one, sign, quantity, cost_minor, brokerage_minor)
            before, brokerage_minor = before + one.quantity, 0

    @cached_property
    def broker_obligations(self) -> list[Obligation]:
        own = self.order.fail.obligation.children.filter(origin=BROKER).order_by("pk")
        return [unit_of_work.identity_map(one) for one in own]

    @cached_property
    def broker_claims(self) -> dict[Obligation, int]:
        """Market claims on its fills, with what each brings the order."""
        return {
            unit_of_work.identity_map(claim): fill.share_minor(
                paid_to(self.order.broker, claim), claim.currency
            )
            for fill, parts in self.fills
            for claim in _claims_on([one for one in parts if one.seller != one.buyer])
            if not self._is_for_brokers_fault(claim)
        }

    def _is_for_brokers_fault(self, claim: Obligation) -> bool:
        """A broker that was invoiced for a fill's compensation makes that up from its own cash."""
        if not claims.makes_up_compensation(claim):
            return False
        fails = unit_of_work.get(Obligation, claim.parent_id).fails
        return fails.filter(participant=self.order.broker).exclude(charge=None).exists()

    def _claimed_from_broker_minor(self, claim_on: Callable[[Obligation], int]) -> int:
        """A fill between its broker's own accounts raises no claim, but the order still has it."""
        return sum(
            direction(one, self.order.account_id) * fill.share_minor(claim_on(one), one.currency)
            for fill, parts in self.fills
            for one in parts
            if one.seller == one.buyer and one.status != CANCELLED
        )

    @cached_property
    def fund_claims(self) -> list[Obligation]:
        """The claims in which the fund takes the failing side's place."""
        # A buy-in's buyer claims from the failing seller, as it did before.
        failed = [] if self.order.is_buy_in else [claims.original_trade(self.replacement)]
        return [o for o in _claims_on([self.replacement, *failed]) if CSD in (o.payer, o.payee)]

    def holding(self, until: date = date.max) -> OrderHolding:
        """What the client account holds for the order at that day's close.

        Each split rounds it down.
        """
        moves = [(one.obligation, one.sign * one.quantity) for one in self.trades]
        if self.delivery:
            moves.append((self.delivery, -self.sign * self.delivery.quantity))
        settled = [(one.units_day, size) for one, size in moves if _was_settled(one, until)]
        held = cash_minor = 0
        for split in splits_of(self.replacement.isin):
            if split.record_date < until:
                held += sum(size for day, size in settled if day <= split.record_date)
                settled = [(day, size) for day, size in settled if day > split.record_date]
                fraction = max(0, held) * split.ratio % 1
                before = fraction and self._fraction_before(split)
                cash_minor += split.cash_minor((before + fraction) % 1, self.replacement.currency)
                cash_minor -= split.cash_minor(before, self.replacement.currency)
                held = int(held * split.ratio) + int(before + fraction)
        return OrderHolding(held + sum(size for _day, size in settled), cash_minor)

    def _fraction_before(self, split: Split) -> Fraction:
        """A split rounds the whole account, so its orders share that on their running total."""
        earlier = MarketOrder.objects.filter(
            account=self.order.account_id, replacement__isin=split.isin, pk__lt=self.order.pk
        )
        held = sum(
            max(0, OrderProgress(one).holding(split.record_date).quantity) for one in earlier
        )
        return held * split.ratio % 1

    @cached_property
    def _earnings(self) -> dict[Distribution, int]:
        """What each distribution or redemption whose holders are fixed gives the order."""
        redeems = Q(pays=Distribution.Pays.ALL_PRINCIPAL)
        fixed = Distribution.objects.filter(
            redeems | Q(record_date__gte=self.order.placed_on),
            Q(status=COMPLETED) | Q(request__is_open=True),
            product=self.replacement.isin,
            holders_fixed=True,
        )
        return {one: self._earned_minor(one) for one in fixed}

    def _earned_minor(self, paid: Distribution) -> int:
        held = max(0, self.holding(_holders_day(paid)).quantity)
        claimed = self._claimed_from_broker_minor(lambda one: claims.income_minor(one, paid))
        return paid.earned_minor(held) + claimed

    @property
    def redemption(self) -> Distribution | None:
        paid = (one for one in self._earnings if one.status == COMPLETED)
        return next((one for one in paid if one.pays == Distribution.Pays.ALL_PRINCIPAL), None)

    @property
    def held(self) -> int:
        return 0 if self.redemption else self.holding().quantity

    @cached_property
    def income_minor(self) -> int:
        """What the broker has been paid on the order's securities."""
        paid = (size for one, size in self._earnings.items() if one.status == COMPLETED)
        rounded_off = self._claimed_from_broker_minor(claims.rounding_minor)
        unpriced = self._claimed_from_broker_minor(
            lambda one: claims.unpriced_principal_minor(one) if one.status == SETTLED else 0
        )
        return sum(paid) + self.holding().fractions_minor + rounded_off - unpriced

    @cached_property
    def to_buy(self) -> int:
        """If the replacement is gone, what was traded for it has to be traded back."""
        one = self.delivery
        wanted = self.sign * one.quantity if one and one.status in UNSETTLED else 0
        coming = (t.sign * t.quantity for t in self.trades if t.obligation.status in UNSETTLED)
        return wanted - self.held - sum(coming)

    @property
    def awaits_fill(self) -> bool:
        """Whether the injured side still waits for a fill."""
        return self.sign * self.to_buy > 0 and self.replacement.status != CANCELLED

    @cached_property
    def _received_minor(self) -> int:
        """The broker's net receipts, apart from fills.

        An obligation that ended as a fail counts as paid.
        """
        ended = [
            one
            for one in self.broker_obligations
            if one.status == SETTLED
            or (one.status == CANCELLED and one.fails.exclude(withdrawn_at=None).exists())
        ]
        order = self.order
        from_fund = order.advance_minor - order.returned_minor - sum(paid_to(CSD, o) for o in ended)
        claimed = (size for one, size in self.broker_claims.items() if one.status == SETTLED)
        return from_fund + self.income_minor + sum(claimed)

    @property
    def broker_owes_minor(self) -> int:
        """What the broker will owe the fund once all its trades have settled.

        Negative if the fund owes it.
        """
        spent = sum(one.cost_minor + one.brokerage_minor for one in self.trades)
        to_pass_on = (min(0, s) for one, s in self.broker_claims.items() if one.status != SETTLED)
        return self._received_minor - spent + sum(to_pass_on)

    @property
    def held_minor(self) -> int:
        """The order's money that is with the broker: the advance, proceeds and income."""
        paid = sum(one.cost_minor for one in self.trades if one.obligation.status == SETTLED)
        return max(0, self._received_minor - paid) if self.is_open else 0

    @property
    def obligations(self) -> list[Obligation]:
        """The broker's obligations for this order."""
        trades = (one.obligation for one in self.trades)
        return [*trades, *self.broker_obligations, *self.broker_claims]

    @property
    def is_open(self) -> bool:
        own = (self.replacement, self.delivery, *self.obligations, *self.fund_claims)
        return (
            bool(self.to_buy)
            or any(one and one.status in UNSETTLED for one in own)
            or any(size and one.status != COMPLETED for one, size in self._earnings.items())
        )

    @property
    def brokerage_minor(self) -> int:
        return sum(one.brokerage_minor for one in self.trades)

    @property
    def off_market_fills(self) -> list[Obligation]:
        return [one for one in self.fill_parts if one.stream not in NET_STREAMS]


def _claims_on(trades: list[Obligation]) -> list[Obligation]:
    """The claims on these trades, with the refunds of those that were paid and then lapsed."""
    found = list(claims.claims_on(trades)) if trades else []
    return found + _claims_on([one for one in found if one.status == SETTLED]) if found else []


def _was_settled(one: Obligation, by: date) -> bool:
    return one.settled_on is not None and one.settled_on <= by


def _holders_day(one: Distribution) -> date:
    """A redemption pays whoever holds the bond when it is paid."""
    return date.max if one.pays == Distribution.Pays.ALL_PRINCIPAL else one.record_date
