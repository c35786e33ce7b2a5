"""A participant's request for an advance from the guarantee fund against money in transit
(Procedures, Attachment 2, 5.5 to 5.9, and Annex 4).
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Block, Facts, Note
from core.fields import Amount, Date, Flag, LongText, Text
from core.refusals import NotAllowed, TooLate
from depository.requests.cash_movement import CashMovement
from depository.requests.debits import Debit, depository_debit
from depository.requests.declarations import action, sender, staff
from depository.requests.kinds import CANCELLED, PENDING, REJECTED
from depository.requests.reviewed import reason_field, reason_note
from fails import advances
from fails.models import ADVANCED, Advance
from ledger.journal import Move

# Money is in transit for days, so a date that is further off than this is a mistake.
FURTHEST = timedelta(days=30)


class Facilitation(CashMovement[Advance]):
    name = "facilitations"
    title = _("Cash-settlement facilitation")
    guidance = _(
        "For money that your bank has been told to send. Possible until the business day after "
        "the settlement date, usually at 17:30. By sending it you agree to pay the service charge "
        "and any fail fees (Attachment 2, 5.5 to 5.9)."
    )
    form_code = "Annex 4"
    allowed_while_suspended = True
    open_statuses = (PENDING, ADVANCED)
    record_model = Advance
    documents = {"evidence": _("Evidence of the money in transit")}

    settlement_date = Date(_("Settlement date"))
    information = LongText(_("Additional information")).optional("")
    authorised_person = Text(_("Authorised person")).asked("")
    position = Text(_("Their position")).asked("")
    second_person = Text(_("Second authorised person")).optional("")
    second_position = Text(_("The second person's position")).optional("")
    advanced_minor = Amount(_("Advanced")).computed(0)
    advanced_on = Date(_("Advanced on")).computed()
    outstanding_minor = Amount(_("Still to repay")).computed(0)
    own_share_minor = Amount(_("Kept for settlement from the next credits")).computed(0)
    invoiced = Flag(_("Invoiced")).computed(False)

    def build_record(self, act: Act) -> Advance:
        return Advance(
            participant=self.participant, currency=self.currency, amount_minor=self.amount_minor
        )

    def deadline(self, act: Act) -> datetime:
        return act.calendar.next_business_day_deadline(self.settlement_date, Time.CUT_OFF)

    def due(self, act: Act) -> datetime:
        if self.advanced_on and self.record.due_date:
            return act.calendar.deadline(self.record.due_date, Time.CLOSE)
        before_main_cycle = act.calendar.at(self.settlement_date, Time.FUNDING)
        return before_main_cycle if self.at < before_main_cycle else self.deadline(act)

    def check(self, act: Act) -> None:
        if self.settlement_date > act.day + FURTHEST:
            raise NotAllowed(
                "That is too far ahead for money in transit. Name a date up to {day}.",
                field="settlement_date",
                day=act.day + FURTHEST,
            )
        if act.as_of >= self.deadline(act):
            raise TooLate(
                "Facilitation for that date closed at {deadline} (Attachment 2, 5.8).",
                deadline=self.deadline(act),
            )

    def movements(self, act: Act) -> Sequence[Move]:
        """Once it is advanced, the posting itself says how much."""
        asked = Move(CSD, self.participant.code, self.currency, self.amount_minor)
        return [] if self.status == ADVANCED else [asked]

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != PENDING or not act.actor.is_staff:
            return []
        lacking = advances.shortfall(act, self.record)
        facts = [
            (_("Available now"), advances.headroom(act, self.record)),
            (_("Participant's shortfall"), self.record.money(max(0, lacking.minor))),
        ]
        warning = Note(
            _("The participant has no shortfall for that date at present."), warning=True
        )
        return [Facts(_("Guarantee"), facts), *[warning] * (lacking.minor <= 0)]

    def _advance_debits(self, act: Act, amount_minor: int | None) -> list[Debit]:
        return [depository_debit(CSD, self.currency)]

    @action(
        _("Approve"),
        by=staff,
        until=deadline,
        rule="Attachment 2, 5.8",
        awaited=True,
        debits=_advance_debits,
        amount_minor=Amount(
            _("Amount"), hint=_("Leave this empty for the maximum allowed.")
        ).optional(),
    )
    def approve(self, act: Act, amount_minor: int | None) -> None:
        self.require_documents(act)
        advances.pay_out(act, self.record, amount_minor)

    @action(_("Reject"), by=staff, awaited=True, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)
