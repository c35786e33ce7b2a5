"""The request by which staff decide an escalated fail: buy-in, close-out, compensation or
cancellation (Procedures, Attachment 2, section 4).
"""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts, Named, Note, Table
from core.fields import Amount, Choice, Flag, Percent
from core.messages import Message, label_for, msg
from core.money import KZT, Money, figure
from core.refusals import Invalid
from depository.fields import AccountField, ParticipantField
from depository.requests.debits import Debit
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from fails import compensation, guarantee, knock_on, recommendations
from fails.decision_plans import DecisionPlan, DecisionStep
from fails.recommendations import BUY_IN, CLOSE_OUT, COMPENSATION, METHODS
from settlement.fields import ObligationField

FAILS = _("Fails")


class FailDecision(Kind):
    name = "fail_decisions"
    title = _("Decide a fail")
    guidance = _(
        "It covers all of the participant's escalated fails, or the one that you name. A second "
        "member of staff confirms the same figures."
    )
    group = FAILS
    senders = Sender.STAFF

    participant = ParticipantField(_("Failing participant"))
    method = Choice(_("Method"), METHODS)
    obligation = ObligationField().optional()
    adjustment = Percent(_("Valuation adjustment, %"), zero=True).optional(Decimal(0))
    broker_account = AccountField(
        _("The depository's account at the broker"), hint=_("For a buy-in or close-out.")
    ).optional()
    advance_minor = Amount(_("Advance to the broker"), hint=_("For a buy-in.")).optional()
    market_lacks = Flag(_("The market lacks the securities")).optional()
    liquidity_strain = Flag(_("The strain on liquidity is high")).optional()

    def summary(self) -> Message:
        return msg(
            "{method}: {participant}",
            method=label_for(self.method),
            participant=self.participant.code,
        )

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.at.date(), Time.CLOSE)

    def validate(self) -> None:
        if self.method in (BUY_IN, CLOSE_OUT) and not self.broker_account:
            raise Invalid("A value is required.", field="broker_account")
        if self.method == BUY_IN and not self.advance_minor:
            raise Invalid("A value is required.", field="advance")

    def check(self, act: Act) -> None:
        self._plan(act).check()

    def preview_details(self, act: Act) -> Sequence[Block]:
        plan = self._plan(act)
        fails = plan.fails
        advice = recommendations.recommend(
            act, fails, market_lacks=bool(self.market_lacks), strain=bool(self.liquidity_strain)
        )
        blocks: list[Block] = [Note(advice.sentence)]
        if plan.claims:
            blocks += _compensation_blocks(plan.claims, plan.payouts)
        if cancelled := plan.steps[0].cancelled if self.method == COMPENSATION else fails:
            columns = [_("Obligation"), _("Injured"), _("Quantity"), _("Amount")]
            trades = [
                (f.obligation.reference, f.injured, f.obligation.quantity, f.obligation.money)
                for f in cancelled
            ]
            blocks.append(Table(_("To be cancelled"), columns, trades))
        figures = [(_("Available now"), Money(guarantee.available_minor(act.day), KZT))]
        return [*blocks, Facts(_("Guarantee"), figures), knock_on.chain_diagram(fails)]

    def debits(self, act: Act) -> Collection[Debit]:
        return self.step(act).debits()

    def start(self, act: Act) -> None:
        plan = self._plan(act)
        plan.carry_out(self.reference)
        self.set_status(
            act, COMPLETED, msg("{text}", text=[fail.obligation for fail in plan.fails[:20]])
        )

    def step(self, act: Act) -> DecisionStep:
        fails = recommendations.fails_to_decide(
            act, self.participant.code, self.method, self.obligation
        )
        return DecisionStep(
            self.method, fails, self.adjustment, self.broker_account, self.advance_minor or 0
        )

    def _plan(self, act: Act) -> DecisionPlan:
        return DecisionPlan(act, self.participant.code, [self.step(act)])


def _compensation_blocks(
    claims: Sequence[compensation.CompensationClaim], payouts: Sequence[Money]
) -> list[Block]:
    invoiced, paid = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for claim, payout in zip(claims, payouts, strict=True):
        invoiced[claim.injured, payout.currency] += claim.money.minor
        paid[claim.injured, payout.currency] += payout.minor
    working = [
        (c.fail.obligation.reference, c.fair_price, c.formula, figure(*c.money)) for c in claims
    ]
    totals = [
        (Named.of("participant", key[0]), Money(total, key[1]), figure(paid[key], key[1]))
        for key, total in invoiced.items()
    ]
    return [
        Table(
            _("Cash compensation"),
            [_("Obligation"), _("Fair price"), _("Formula"), _("Amount")],
            working,
        ),
        Table(
            msg("Invoiced to {party}, by recipient", party=claims[0].fail.participant),
            [_("Injured"), _("Compensation"), _("Paid at once")],
            totals,
        ),
    ]
