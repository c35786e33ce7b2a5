"""Revaluing a direct repo, and the compensation payments that follow (Agreement 15 to 32)."""

from collections.abc import Collection
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.fields import Amount, Choice, Day, Flag
from core.money import Money, round_half_up, to_places
from core.phrases import Phrase, say
from core.refusals import Forbidden, NotAllowed
from depository.requests.debits import Debit, Right, cash
from depository.requests.kinds import action
from ledger.journal import Move, post
from repo import formulas
from repo.deal import OPEN, Deal
from repo.markets import BUYER, DIRECT, SELLER, SIDES, other


class Valuation(NamedTuple):
    gap: Fraction
    deficit_percent: Fraction

    @property
    def payer(self) -> str:
        return SELLER if self.gap < 0 else BUYER


class Revalued(Deal):
    entitled = Choice(_("Entitled to call"), SIDES).kept()
    call_day = Day(_("Last call made on")).kept()
    call_minor = Amount(_("Called and unpaid"), column="called").kept()
    called_side = Choice(_("Called from"), SIDES).kept()
    payment_offered = Flag(_("The payment awaits its confirmer")).kept()
    unpaid_day = Day(_("A call went unpaid on")).kept()
    defaulter = Choice(_("Left unpaid by"), SIDES).kept()

    def lent_minor(self, day: date) -> int:
        """The opening amount, with the payments that were outstanding at the end of the day."""
        lent = self.opening_minor
        for payment in self.request.compensation_payments.all():
            if payment.paid_on <= day < (payment.returned_on or date.max):
                lent += payment.amount_minor if payment.side == BUYER else -payment.amount_minor
        return lent

    def valued(self, moment: datetime, coefficient: Decimal | None = None) -> Valuation:
        last = self.product.last_trade_at(moment)
        price, lent = last[0] if last else self.opening_price, self.lent_minor(day_of(moment))
        applied = self.applied_coefficient if coefficient is None else coefficient
        gap = formulas.cover_gap(self.units, price, applied, lent)
        return Valuation(gap, formulas.deficit_percent(gap, lent))

    def breach(self, act: Act) -> Valuation | None:
        if self.market != DIRECT or self.status != OPEN:
            return None
        valuation = self.valued(act.as_of)
        return valuation if abs(valuation.deficit_percent) >= (self.risk_level or 0) else None

    def give_notice(self, act: Act) -> None:
        """Clauses 19 and 21."""
        breach = self.breach(act) if self.may_call(act) else None
        if not breach:
            self.entitled = None
            self.save(act)
        else:
            note = say(
                "The cover is off by {deficit}%. {party} may call for {money} until 12:30.",
                deficit=to_places(breach.deficit_percent, 2),
                party=self.party(other(breach.payer)),
                money=Money(round_half_up(abs(breach.gap)), self.currency),
            )
            self.entitled = other(breach.payer)
            self.tell(act, note)

    def calls_close(self, act: Act) -> datetime:
        return act.today_at(Time.REPO_CALLS_BY)

    def may_call(self, act: Act) -> bool:
        is_called = self.call_minor and self.call_day == act.day
        return not is_called and act.calendar.is_business_day(act.day) and bool(self.breach(act))

    @action(
        _("Call for a payment"),
        by=Deal.sides,
        when=[OPEN],
        until=calls_close,
        rule="Agreement 16, 18, 20",
        only_if=may_call,
        awaited=lambda deal: [deal.party(deal.entitled)] if deal.entitled else deal.sides(),
    )
    def call(self, act: Act) -> None:
        breach = self.valued(act.as_of)
        if act.actor.party != self.party(other(breach.payer)):
            raise Forbidden("The revaluation is in the other side's favour (Agreement 18, 20).")
        self.call_day, self.called_side = act.day, breach.payer
        self.call_minor = round_half_up(abs(breach.gap))
        self.payment_offered = self.entitled = None
        self.tell(act, self.call_notice(breach.payer, self.call_minor))

    def call_notice(self, side: str, amount_minor: int) -> Phrase:
        return say(
            "{party} must pay {money} by 17:00 (Agreement 24).",
            party=self.party(side),
            money=Money(amount_minor, self.currency),
        )

    def called_party(self) -> list[str]:
        return (
            [self.party(self.called_side)] if self.call_minor and self.called_side else self.sides()
        )

    def called_speaker(self) -> list[str]:
        return [self.speaker(self.called_side)] if self.called_side else []

    def called_cash(self, act: Act) -> Collection[Debit]:
        """A confirmer only lets through what the payer has offered."""
        payer = self.called_party()[0]
        return [
            cash(payer, self.currency, Right.CONSENT if self.payment_offered else Right.INSTRUCTION)
        ]

    def consenting(self) -> Collection[str]:
        return self.called_party() if self.payment_offered else []

    def payments_close(self, act: Act) -> datetime | None:
        if self.call_minor and self.call_day:
            return act.calendar.at(self.call_day, Time.REPO_PAYMENTS_BY)
        return None

    @action(
        _("Pay the call"),
        by=called_party,
        when=[OPEN],
        until=payments_close,
        rule="Agreement 24",
        only_if=lambda deal, act: bool(deal.call_minor) and not deal.payment_offered,
        debits=called_cash,
        awaited=True,
    )
    def pay(self, act: Act) -> None:
        if self.called_speaker() == [act.actor.party] or act.actor.rehearsing:
            self._pay_call(act)
        else:
            self.payment_offered = True
            self.tell(act, say("The payment awaits its confirmer (Agreement 31)."))

    @action(
        _("Confirm the payment"),
        by=called_speaker,
        when=[OPEN],
        until=payments_close,
        rule="Agreement 24, 31",
        only_if=lambda deal, act: bool(deal.payment_offered),
        debits=called_cash,
        awaited=True,
    )
    def confirm_payment(self, act: Act) -> None:
        self._pay_call(act)

    def record_payment(self, act: Act, side: str, amount_minor: int) -> None:
        """Clause 23: a payment first gives back what its payer has received, oldest first."""
        payments = self.request.compensation_payments
        for received in payments.filter(side=other(side), returned_on=None):
            if not amount_minor:
                break
            if (kept := received.amount_minor - amount_minor) > 0:
                payments.create(side=received.side, amount_minor=kept, paid_on=received.paid_on)
                received.amount_minor = amount_minor
            amount_minor -= received.amount_minor
            received.returned_on = act.day
            received.save()
        if amount_minor:
            payments.create(side=side, amount_minor=amount_minor, paid_on=act.day)
        self.update_closing_leg(act)

    def _pay_call(self, act: Act) -> None:
        side, amount_minor = self.called_side, self.call_minor
        if not side or not amount_minor:
            raise NotAllowed("Nothing has been called.")
        move = Move(self.party(side), self.party(other(side)), self.currency, amount_minor)
        post(act, "repo_payment", self.request.key, [move])
        self.record_payment(act, side, amount_minor)
        self.call_minor = self.called_side = self.payment_offered = None
        self.tell(
            act,
            say(
                "{party} paid {money}.", party=move.source, money=Money(amount_minor, self.currency)
            ),
        )
