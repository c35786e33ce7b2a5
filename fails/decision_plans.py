"""Calculates and carries out decisions on a participant's fails.

One plan serves both the preview and the booking, so that they agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from core.actors import CSD
from core.acts import Act
from core.fields import require_payable
from core.messages import msg
from core.money import Money
from core.refusals import NotAllowed
from depository.models import Account, Product
from depository.requests.debits import (
    Debit,
    DebitRight,
    cash_debit,
    depository_debit,
    securities_debit,
)
from fails import (
    compensation,
    guarantee,
    knock_on,
    losses,
    market_orders,
    recalls,
    recommendations,
    valuation,
)
from fails.compensation import CompensationClaim
from fails.guarantee import Draw
from fails.models import CANCELLED, ESCALATED, Fail, GuaranteeEvent, MarketOrder
from fails.recommendations import BUY_IN, CANCEL, CLOSE_OUT, COMPENSATION
from settlement import claim_changes
from settlement.models import UNSETTLED, Obligation


@dataclass
class DecisionStep:
    """One method, for the fails that it covers."""

    method: str
    fails: Sequence[Fail]
    adjustment: Decimal = Decimal(0)
    broker_account: Account | None = None
    advance_minor: int = 0

    @cached_property
    def remedied(self) -> list[Fail]:
        """The fails that get this remedy. The others are only cancelled."""
        return [
            f for f in self.fails if self.method != CANCEL and not recommendations.is_internal(f)
        ]

    @property
    def cancelled(self) -> list[Fail]:
        return [f for f in self.fails if self.method == CANCEL or recommendations.is_internal(f)]

    @property
    def outlay(self) -> Money:
        """What its market order takes from the fund: now, or for a close-out, when it settles."""
        total = sum(f.obligation.amount_minor for f in self.remedied if f.injured != CSD)
        size = self.advance_minor if self.method == BUY_IN else total
        return Money(size, self.remedied[0].obligation.currency)

    def check(self, act: Act) -> None:
        if self.adjustment > (limit := valuation.MAX_ADJUSTMENT.on(act.day)):
            raise NotAllowed("The maximum is {limit}.", field="adjustment", limit=limit)
        fails = self.remedied
        if self.method == COMPENSATION or not (self.broker_account and fails):
            return
        broker = self.broker_account.participant
        parties = {
            p for f in fails for p in (f.participant, f.obligation.seller, f.obligation.buyer)
        }
        if "member" not in broker.roles or broker.code in parties:
            raise NotAllowed(
                "The broker must be a member, and must not be a party to the fail (4.4.2).",
                field="broker_account",
            )
        broker.require_active()
        if len({fail.obligation.currency for fail in fails}) > 1:
            raise NotAllowed("These fails are in several currencies. Name one obligation.")
        require_payable(Money(self.advance_minor, fails[0].obligation.currency), "advance")

    def debits(self) -> list[Debit]:
        """Attachment 2, section 4 names the fund, the broker, and the injured side's own leg."""
        found = []
        for fail in self.fails:
            one = fail.obligation
            found.append(depository_debit(CSD, one.currency))
            if order := recommendations.unfilled_order(fail):
                found.append(cash_debit(order.broker, one.currency, DebitRight.RULE))
            elif self.broker_account and self.method == BUY_IN:
                found.append(
                    securities_debit(self.broker_account, Product(pk=one.isin), DebitRight.RULE)
                )
                found.append(cash_debit(one.buyer, one.currency, DebitRight.RULE))
            elif self.method == CLOSE_OUT:
                found.append(Debit((one.seller_account, one.isin), one.seller, DebitRight.RULE))
        return found


@dataclass
class DecisionPlan:
    """Recalls return money first, and market orders draw next. All compensation shares the rest."""

    act: Act
    participant: str
    steps: Sequence[DecisionStep]

    @cached_property
    def event(self) -> GuaranteeEvent:
        return guarantee.event_for(self.act, self.participant)

    @cached_property
    def fails(self) -> list[Fail]:
        return [fail for step in self.steps for fail in step.fails]

    @cached_property
    def market_steps(self) -> list[DecisionStep]:
        return [one for one in self.steps if one.method in (BUY_IN, CLOSE_OUT) and one.remedied]

    @cached_property
    def recalled(self) -> list[MarketOrder]:
        return [order for fail in self.fails if (order := recommendations.unfilled_order(fail))]

    @cached_property
    def recalls(self) -> list[Draw]:
        return [recalls.recall_draw(order) for order in self.recalled]

    @cached_property
    def outlays(self) -> list[Draw]:
        return [Draw(self.event, step.method, "", step.outlay) for step in self.market_steps]

    @cached_property
    def claims(self) -> list[CompensationClaim]:
        return [
            compensation.claim_for(self.act, fail, step.adjustment)
            for step in self.steps
            if step.method == COMPENSATION
            for fail in step.remedied
        ]

    @cached_property
    def payout_draws(self) -> dict[str, list[Draw]]:
        """What the payout on each claim draws.

        Undecided fails count too, at the largest adjustment, so that the order of decisions favours
        nobody.
        """
        if not self.claims:
            return {}
        adjustment = max(step.adjustment for step in self.steps if step.method == COMPENSATION)
        others = recommendations.other_undecided(self.act, self.participant, self.fails)
        claims = [*self.claims, *compensation.competing_claims(self.act, others, adjustment)]
        return compensation.payouts(self.event, claims, [*self.recalls, *self.outlays])

    @cached_property
    def paid(self) -> dict[str, int]:
        return compensation.payout_totals(self.payout_draws)

    @property
    def payouts(self) -> list[Money]:
        return [Money(self.paid[claim.reference], claim.money.currency) for claim in self.claims]

    @property
    def draws(self) -> list[Draw]:
        """All that it takes from the guarantee, promises included, and gives back to it."""
        payouts = (one for claim in self.claims for one in self.payout_draws[claim.reference])
        return [*self.recalls, *self.outlays, *payouts]

    def check_terms(self) -> list[CompensationClaim]:
        """Check all but the guarantee's caps.

        Calculating the claims refuses a fail that has no price.
        """
        for step in self.steps:
            step.check(self.act)
        return self.claims

    def check(self) -> None:
        self.check_terms()
        for place, draw in enumerate(self.outlays):
            before = [*self.recalls, *self.outlays[:place]]
            guarantee.require_headroom(self.event, draw.money, before)

    def carry_out(self, reference: str) -> None:
        # Every figure is fixed before anything moves.
        act, event, claims, draws = self.act, self.event, self.claims, self.payout_draws
        remedied = [fail for step in self.steps for fail in step.remedied]
        other_sides = Fail.objects.filter(obligation__in=[f.obligation_id for f in remedied])
        other_sides.filter(status=ESCALATED).exclude(pk__in=[f.pk for f in remedied]).update(
            covered_on=act.day
        )
        cancelled = [fail for step in self.steps for fail in step.cancelled]
        for order in self.recalled:
            if order.fail in cancelled:
                quantity = compensation.undelivered_quantity(order.fail)
                claim_changes.unwind(act, order.fail.obligation, quantity, None)
            recalls.recall(act, order)
        if cancelled:
            knock_on.end_fails(
                act, cancelled, CANCELLED, msg("The depository has cancelled it (5.1.10).")
            )
        billed = compensation.compensate(act, event, claims, draws, reference) if claims else []
        for step in self.market_steps:
            if step.broker_account:
                _require_unsettled(step.remedied)
                advance_minor = step.advance_minor if step.method == BUY_IN else 0
                market_orders.place(act, event, step.remedied, step.broker_account, advance_minor)
        for order in self.recalled:
            order.refresh_from_db()
            recalls.return_claims(act, order)
            failed = order.fail.obligation.reference
            market_orders.sync_order(act, order, [one for one in billed if one.reference == failed])
            # If this order served another order's replacement, that order now has less to deliver.
            replaced = MarketOrder.objects.filter(replacement=order.fail.obligation_id)
            market_orders.sync_orders(act, replaced)
        for order in {claim.order for claim in claims if claim.order and claim.is_borne_by_fund}:
            # What was paid for the order before this decision can make up what the cap left out.
            losses.pay_unpaid_compensation(
                act, order, guarantee.headroom(order.event, order.replacement.currency)
            )


def _require_unsettled(fails: Sequence[Fail]) -> None:
    named = Obligation.objects.filter(pk__any=[fail.obligation_id for fail in fails])
    if ended := named.exclude(status__in=UNSETTLED).first():
        raise NotAllowed(
            "Another of these decisions already ends {reference}. Leave it out.",
            reference=ended.reference,
        )
