"""Staff decide an escalated fail (Attachment 2, section 4)."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.fields import Amount, Choice, Flag, Percent
from core.money import KZT, Money
from core.phrases import Phrase, say, word
from core.refusals import Invalid, NotAllowed
from core.sheets import Block, Facts, Note, Table
from depository.fields import AccountField, ParticipantField
from depository.models import Product
from depository.requests.debits import Debit, Right, cash, depositorys, securities
from depository.requests.kinds import COMPLETED, Kind, Sender
from fails import cases, chains, compensation, guarantee, market_orders
from fails.cases import BUY_IN, CANCEL, CLOSE_OUT, COMPENSATION, METHODS
from fails.guarantee import Draw
from fails.models import CANCELLED, Event, Fail, MarketOrder
from settlement.fields import ObligationField

FAILS = _("Fails")


class Decision(Kind):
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

    def summary(self) -> Phrase:
        return say(
            "{method}: {participant}", method=word(self.method), participant=self.participant.code
        )

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.at.date(), Time.CLOSE)

    def validate(self) -> None:
        if self.method in (BUY_IN, CLOSE_OUT) and not self.broker_account:
            raise Invalid("A value is required.", field="broker_account")
        if self.method == BUY_IN and not self.advance_minor:
            raise Invalid("A value is required.", field="advance")

    def check(self, act: Act) -> None:
        fails = self._remedied()
        if self.adjustment > (limit := compensation.MAX_ADJUSTMENT.on(act.day)):
            raise NotAllowed("At most {limit} is possible.", field="adjustment", limit=limit)
        if self.method == COMPENSATION:
            self._claims(act, fails)
        elif self.broker_account and fails:
            broker = self.broker_account.participant
            parties = {
                p for f in fails for p in (f.participant, f.obligation.seller, f.obligation.buyer)
            }
            if "member" not in broker.roles or broker.code in parties:
                raise NotAllowed(
                    "The broker must be a member, and neither party to the fail (4.4.2).",
                    field="broker_account",
                )
            broker.require_active()
            if len({fail.obligation.currency for fail in fails}) > 1:
                raise NotAllowed("These fails are in several currencies. Name one obligation.")
            guarantee.require_headroom(self._event(act), self._market_outlay(fails))

    def foresee(self, act: Act) -> Sequence[Block]:
        fails, event = self._fails(), self._event(act)
        advice = cases.recommend(
            act, fails, market_lacks=bool(self.market_lacks), strain=bool(self.liquidity_strain)
        )
        blocks: list[Block] = [Note(advice.sentence)]
        draws: list[Draw] = []
        remedied = self._remedied()
        if self.method == COMPENSATION and remedied:
            claims = self._claims(act, remedied)
            draws = [market_orders.recall_draw(order) for order in self._unfilled(remedied)]
            paid = self._payouts(act, event, claims, draws)
            payouts = [Money(paid[claim.reference], claim.money.currency) for claim in claims]
            draws += [Draw(event, "", "", payout) for payout in payouts]
            blocks += _compensation_blocks(claims, payouts)
        elif remedied:
            draws = [Draw(event, "", "", self._market_outlay(remedied))]
        if cancelled := [f for f in fails if self.method != COMPENSATION or f not in remedied]:
            columns = [_("Obligation"), _("Injured"), _("Quantity"), _("Amount")]
            trades = [
                (f.obligation.reference, f.injured, f.obligation.quantity, f.obligation.money)
                for f in cancelled
            ]
            blocks.append(Table(_("To be cancelled"), columns, trades))
        figures = [
            (_("Available now"), Money(guarantee.available(act.day), KZT)),
            (_("Available afterwards"), Money(guarantee.available(act.day, draws), KZT)),
        ]
        return [*blocks, Facts(_("Guarantee"), figures), chains.drawing(fails)]

    def signed_for(self, act: Act) -> Sequence[Block]:
        """Who pays and gets what. The rows above it in a file change the fund and the chains."""
        return [block for block in self.foresee(act) if isinstance(block, Table)]

    def debits(self, act: Act) -> Collection[Debit]:
        """Attachment 2, section 4 names the fund, the broker, and the injured side's own leg."""
        found = []
        for fail in self._fails():
            one = fail.obligation
            found.append(depositorys(CSD, one.currency))
            if order := cases.unfilled_order(fail):
                found.append(cash(order.broker, one.currency, Right.RULE))
            elif self.broker_account and self.method == BUY_IN:
                found.append(securities(self.broker_account, Product(pk=one.isin), Right.RULE))
                found.append(cash(one.buyer, one.currency, Right.RULE))
            elif self.method == CLOSE_OUT:
                found.append(Debit((one.seller_account, one.isin), one.seller, Right.RULE))
        return found

    def start(self, act: Act) -> None:
        fails, remedied, event = self._fails(), self._remedied(), self._event(act)
        claims = self._claims(act, remedied) if self.method == COMPENSATION else []
        orders, billed = self._unfilled(fails), []
        draws = [market_orders.recall_draw(order) for order in orders]
        paid = self._payouts(act, event, claims, draws) if claims else {}
        for order in orders:
            market_orders.recall(act, order)
        if cancelled := [fail for fail in fails if fail not in remedied]:
            chains.end(act, cancelled, CANCELLED, say("The depository has cancelled it (5.1.10)."))
        if claims:
            billed = compensation.compensate(act, event, claims, paid, self.reference)
        elif remedied and self.broker_account:
            advance_minor = (self.advance_minor or 0) if self.method == BUY_IN else 0
            market_orders.place(act, event, remedied, self.broker_account, advance_minor)
        for order in orders:
            order.refresh_from_db()
            reference = order.fail.obligation.reference
            market_orders.align(act, order, [one for one in billed if one.reference == reference])
        compensation.start_waiting_terms(act)
        self.move(act, COMPLETED, say("{text}", text=[fail.obligation for fail in fails[:20]]))

    def _fails(self) -> list[Fail]:
        return cases.covered_by(self.participant.code, self.method, self.obligation)

    def _remedied(self) -> list[Fail]:
        """The others are only cancelled."""
        return [f for f in self._fails() if self.method != CANCEL and not cases.is_internal(f)]

    def _payouts(
        self, act: Act, event: Event, claims: Sequence[compensation.Claim], recalled: Sequence[Draw]
    ) -> dict[str, int]:
        """The undecided count too, so that the order of the decisions favours nobody."""
        others = cases.other_undecided(self.participant.code, [claim.fail for claim in claims])
        rivals = compensation.rivals(act, others, self.adjustment)
        return compensation.payouts(event, [*claims, *rivals], recalled)

    def _event(self, act: Act) -> Event:
        return guarantee.event_for(act, self.participant.code)

    def _claims(self, act: Act, fails: Sequence[Fail]) -> list[compensation.Claim]:
        return [compensation.claim_for(act, fail, self.adjustment) for fail in fails]

    def _unfilled(self, fails: Sequence[Fail]) -> list[MarketOrder]:
        return [order for fail in fails if (order := cases.unfilled_order(fail))]

    def _market_outlay(self, fails: Sequence[Fail]) -> Money:
        total = sum(f.obligation.amount_minor for f in fails if f.injured != CSD)
        size = (self.advance_minor or 0) if self.method == BUY_IN else total
        return Money(size, fails[0].obligation.currency)


def _compensation_blocks(
    claims: Sequence[compensation.Claim], payouts: Sequence[Money]
) -> list[Block]:
    invoiced, paid = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for claim, payout in zip(claims, payouts, strict=True):
        invoiced[claim.injured, payout.currency] += claim.money.minor
        paid[claim.injured, payout.currency] += payout.minor
    working = [
        (c.fail.obligation.reference, c.fair_price, c.formula, Money(c.money.minor)) for c in claims
    ]
    totals = [(key[0], Money(total, key[1]), Money(paid[key])) for key, total in invoiced.items()]
    return [
        Table(
            _("Cash compensation"),
            [_("Obligation"), _("Fair price"), _("Formula"), _("Amount")],
            working,
        ),
        Table(
            say("What {party} is invoiced, and who gets it", party=claims[0].fail.participant),
            [_("Injured"), _("Compensation"), _("Paid at once")],
            totals,
        ),
    ]
