"""The fund bridges money that is in transit (Attachment 2, 5.5 to 5.9, and Annex 4)."""

from collections.abc import Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from billing import charges, debts
from billing.payments import Payment
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.fields import Amount, Day, Flag, LongText, Text
from core.money import KZT, Money
from core.parameters import Parameter
from core.phrases import say
from core.refusals import NotAllowed, TooLate
from core.sheets import Block, Facts
from depository.jobs import on_requests
from depository.kinds.credits import CashMovement
from depository.requests.debits import depositorys
from depository.requests.kinds import PENDING, REJECTED, action, staff
from depository.requests.reviewed import because, reason_field
from fails import guarantee
from fails.guarantee import Draw
from fails.models import Event
from ledger.journal import Move, post
from ledger.mandates import mandated

SERVICE_CHARGE = Parameter(
    "facilitation_charge", Amount(_("Charge for a cash facilitation, KZT"), zero=True), "0"
)
ADVANCED, REPAID = "advanced", "repaid"
REPAYMENT_BUSINESS_DAYS = 2


class Facilitation(CashMovement):
    name = "facilitations"
    title = _("Cash-settlement facilitation")
    guidance = _(
        "For money that your bank has been told to send. Possible until 17:30 on the business day "
        "after the settlement date. By sending it you agree to pay the service charge and any "
        "fail fees (Attachment 2, 5.5 to 5.9)."
    )
    form_code = "Annex 4"
    while_suspended = True
    open_statuses = (PENDING, ADVANCED)
    documents = {"evidence": _("Evidence of the money in transit")}

    settlement_date = Day(_("Settlement date"))
    information = LongText(_("Additional information")).optional("")
    authorised_person = Text(_("Authorised person")).asked("")
    position = Text(_("Their position")).asked("")
    second_person = Text(_("Second authorised person")).optional("")
    second_position = Text(_("The second person's position")).optional("")
    advanced_minor = Amount(_("Advanced")).kept(0)
    advanced_on = Day(_("Advanced on")).kept()
    outstanding_minor = Amount(_("Still to repay")).kept(0)
    own_share_minor = Amount(_("Of the next credits, stays for settlement")).kept(0)
    invoiced = Flag(_("Invoiced")).kept(False)

    def deadline(self, act: Act) -> datetime:
        return act.calendar.next_business_day_at(self.settlement_date, Time.CUT_OFF)

    def due(self, act: Act) -> datetime:
        if self.advanced_on:
            day = act.calendar.add_business_days(self.advanced_on, REPAYMENT_BUSINESS_DAYS)
            return act.calendar.at(day, Time.CLOSE)
        before_main_cycle = act.calendar.at(self.settlement_date, Time.FUNDING)
        return before_main_cycle if self.at < before_main_cycle else self.deadline(act)

    def check(self, act: Act) -> None:
        if act.as_of >= self.deadline(act):
            raise TooLate(
                "Facilitation for that date closed at {deadline} (Attachment 2, 5.8).",
                deadline=self.deadline(act),
            )

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != PENDING or not act.actor.is_staff:
            return []
        limit = Money(guarantee.headroom(self._event(act), self.currency), self.currency)
        return [Facts(_("Guarantee"), [(_("Available now"), limit)])]

    def advance(self, act: Act, amount_minor: int | None) -> Money:
        if amount_minor and amount_minor > self.amount_minor:
            raise NotAllowed("At most {limit} is possible.", field="amount", limit=self.money)
        most = min(self.amount_minor, guarantee.headroom(self._event(act), self.currency))
        return Money(amount_minor or most or self.amount_minor, self.currency)

    @action(
        _("Approve"),
        by=staff,
        until=deadline,
        rule="Attachment 2, 5.8",
        awaited=True,
        debits=lambda one, act, amount_minor: [depositorys(CSD, one.currency)],
        foresee=lambda one, act, amount_minor: [
            Facts("", [(_("The fund advances"), one.advance(act, amount_minor))])
        ],
        amount_minor=Amount(
            _("Amount"), hint=_("Empty means the most that is allowed.")
        ).optional(),
    )
    def approve(self, act: Act, amount_minor: int | None) -> None:
        self.require_documents(act)
        event, advance = self._event(act), self.advance(act, amount_minor)
        guarantee.require_headroom(event, advance)

        guarantee.record(act, [Draw(event, "facilitation", self.reference, advance)])
        move = Move(CSD, self.owner(), self.currency, advance.minor)
        post(act, "facilitation", self.reference, [move])
        fee, detail = Money(SERVICE_CHARGE.on(act.day), KZT), say("Service charge")
        charge = charges.draft(
            act, self.owner(), "facilitation_charge", self.reference, fee, detail
        )
        charges.record([charge])
        self.advanced_on = act.day
        self.advanced_minor = self.outstanding_minor = advance.minor
        self.own_share_minor = self.amount_minor - advance.minor
        self.record_debt(act)
        self.move(act, ADVANCED, say("{money} credited.", money=advance))

    @action(_("Reject"), by=staff, awaited=True, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.move(act, REJECTED, because(reason))

    def repaid(self, act: Act, amount_minor: int) -> None:
        event = Event.objects.get(facilitation=self.request.key)
        guarantee.record(
            act, [Draw(event, "recovery", self.reference, Money(-amount_minor, self.currency))]
        )
        self.outstanding_minor -= amount_minor
        self.record_debt(act)
        note = say("{money} repaid to the fund.", money=Money(amount_minor, self.currency))
        self.move(act, ADVANCED if self.outstanding_minor else REPAID, note)

    def record_debt(self, act: Act) -> None:
        debts.record(
            self.request.subject,
            debts.ADVANCE,
            debtor=self.owner(),
            creditor=CSD,
            money=Money(0 if self.invoiced else self.outstanding_minor, self.currency),
            reference=self.reference,
            due_date=self.due(act).date(),
        )

    def _event(self, act: Act) -> Event:
        return guarantee.event_for(act, self.owner(), self.request.key)


def _running(participant: str, currency: str) -> list[Facilitation]:
    return Facilitation.in_status(
        ADVANCED, participant=participant, currency=currency, invoiced="no"
    )


def repay_from_credit(act: Act, participant: str, money: Money) -> None:
    amount_minor, currency = money.minor, money.currency
    for advance in _running(participant, currency):
        stays = min(amount_minor, advance.own_share_minor)
        repays = min(amount_minor - stays, advance.outstanding_minor)
        amount_minor -= stays + repays
        advance.own_share_minor -= stays
        advance.save(act)
        if repays:
            move = Move(participant, CSD, currency, repays)
            with mandated(act, (participant, currency)):  # Attachment 2, 5.9.
                post(act, "facilitation_repayment", advance.reference, [move])
            advance.repaid(act, repays)


def _invoice_if_late(advance: Facilitation, act: Act) -> None:
    if act.as_of < advance.due(act):
        return
    money = Money(advance.outstanding_minor, advance.currency)
    detail = say("Advanced on {day}, and not repaid", day=advance.advanced_on)
    charge = charges.draft(
        act,
        advance.owner(),
        "facilitation",
        advance.reference,
        money,
        detail,
        owed_to_fund_minor=money.minor,
    )
    charges.invoice(act, charges.record([charge]), charges.RECOVERY_BUSINESS_DAYS)
    advance.invoiced = True
    advance.record_debt(act)
    advance.tell(act, say("{money} is unpaid, and has been invoiced.", money=money))


invoice_unrepaid = on_requests(
    "invoice_advance",
    _("Issuing an invoice"),
    lambda act: Facilitation.stored(ADVANCED, invoiced="no"),
    _invoice_if_late,
    may_abandon=False,
)


def repay_from_invoice(act: Act, paid: Payment) -> None:
    charge = paid.charge
    if charge.kind == "facilitation":
        for advance in Facilitation.in_status(ADVANCED, participant=charge.participant_id):
            if advance.reference == charge.reference:
                advance.repaid(act, paid.to_fund_minor)
