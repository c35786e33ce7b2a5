"""Free-of-payment transfers, within a participant and between two (4.1.1 to 4.1.5, 4.3.3)."""

from collections.abc import Collection
from datetime import date, datetime
from typing import Any

from django.db.models import QuerySet
from django.dispatch import receiver
from django.utils.translation import gettext_lazy as _

from core.acts import Act, books_stirred
from core.calendar import Time
from core.fields import DueDay, Flag, Quantity
from core.phrases import Phrase, say
from core.refusals import Invalid, NotAllowed, TooLate
from depository.fields import AccountField, ProductField
from depository.jobs import on_requests
from depository.models import Request
from depository.requests.debits import Debit, Right, debiting, securities
from depository.requests.kinds import (
    APPROVED,
    CANCELLED,
    COMPLETED,
    KINDS,
    LAPSED,
    PENDING,
    REJECTED,
    Kind,
    action,
    is_approved,
    sender,
    staff,
)
from depository.requests.reviewed import SECURITIES, because, reason_field
from ledger.balances import free
from ledger.journal import Move, post

WAITING = (PENDING, APPROVED)


class Transfer(Kind):
    name = "transfers"
    title = _("Transfer")
    guidance = _(
        "Between your own accounts it executes as soon as it is due and covered, and lapses at "
        "23:00. To another participant it also needs the receiver's agreement and staff approval, "
        "executes from 09:30 to 17:45, and lapses at 18:00 (4.1.2, 4.1.4)."
    )
    group = SECURITIES
    form_code = "CSD-IST"
    while_suspended = True

    product = ProductField()
    quantity = Quantity(_("Quantity"))
    from_account = AccountField(_("From account"), own=True)
    to_account = AccountField(_("To account"))
    due_date = DueDay(_("Due date"), hint=_("Empty means today.")).optional()
    agreed = Flag(_("The receiver has agreed")).kept()

    def receiver(self) -> str:
        return self.to_account.participant_id

    def parties(self) -> Collection[str]:
        return [self.owner(), self.receiver()]

    def is_between_two(self, act: Act | None = None) -> bool:
        return self.owner() != self.receiver()

    def is_new_business(self) -> bool:
        return self.is_between_two()

    def awaits_receiver(self, act: Act) -> bool:
        return self.is_between_two() and not self.agreed

    def summary(self) -> Phrase:
        return say(
            "{quantity} of {isin} from {source} to {target}",
            quantity=self.quantity,
            isin=self.product.isin,
            source=self.from_account,
            target=self.to_account,
        )

    def validate(self) -> None:
        if self.from_account == self.to_account:
            raise Invalid("The two accounts must differ.", field="to_account")

    def check(self, act: Act) -> None:
        if self.due_date and act.as_of >= self._lapses_at(act, self.due_date):
            raise TooLate("That due date has passed (4.1.4).", field="due_date")
        if self.is_new_business():
            self.from_account.participant.require_active()
        if not self.is_between_two() and act.calendar.is_technology_time(act.as_of):
            raise NotAllowed("Transfers are not taken in technology time, 23:00 to 01:00 (7.6.5).")

    def debits(self, act: Act) -> Collection[Debit]:
        return [securities(self.from_account, self.product, Right.INSTRUCTION)]

    def start(self, act: Act) -> None:
        day = self.due_date or act.day
        if self.is_between_two():
            self.agreed = act.actor.rehearsing
            if act.as_of >= self._lapses_at(act, day):
                day = act.calendar.add_business_days(day, 1)
        if self.is_between_two() or day > act.day:
            day = act.calendar.business_day_from(day)
        self.due_date = day
        if not self.execute_if_ready(act):
            self.move(act, PENDING)

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.due_date or act.day, Time.TRANSFERS_BY)

    @action(_("Agree to receive"), by=receiver, when=WAITING, only_if=awaits_receiver, awaited=True)
    def agree(self, act: Act) -> None:
        self.agreed = True
        self.tell(act, say("The receiver has agreed."))
        act.stirred = True

    @action(_("Approve"), by=staff, only_if=is_between_two, awaited=True, four_eyes=True)
    def approve(self, act: Act) -> None:
        self.move(act, APPROVED)
        act.stirred = True

    @action(
        _("Edit"),
        by=sender,
        when=WAITING,
        quantity=Quantity(_("Quantity")).optional(),
        to_account=AccountField(_("To account")).optional(),
        due_date=DueDay(_("Due date")).optional(),
    )
    def edit(self, act: Act, **changes: Any) -> None:
        """An edited transfer is a new instruction, to be agreed and approved afresh (4.1.2)."""
        vars(self).update({name: value for name, value in changes.items() if value}, agreed=None)
        self.validate()
        self.require_usable_objects()
        self.check(act)
        self.request.status = PENDING
        act.record(self.request.subject, say("Edited: {summary}", summary=self.summary()))
        self.start(act)

    @action(
        _("Reject"),
        by=staff,
        when=WAITING,
        only_if=is_between_two,
        four_eyes=is_approved,
        reason=reason_field(),
    )
    def reject(self, act: Act, reason: str) -> None:
        self.move(act, REJECTED, because(reason))

    @action(_("Decline"), by=receiver, when=WAITING, only_if=awaits_receiver, reason=reason_field())
    def decline(self, act: Act, reason: str) -> None:
        self.move(act, REJECTED, because(reason))

    @action(_("Cancel"), by=sender, when=WAITING)
    def cancel(self, act: Act) -> None:
        self.move(act, CANCELLED)

    def execute_if_ready(self, act: Act) -> bool:
        source, isin = self.from_account.code, self.product.isin
        if not self._may_execute(act) or free(source, isin) < self.quantity:
            return False
        move = Move(source, self.to_account.code, isin, self.quantity)
        with debiting(act, self, self.debits(act)):
            post(act, "transfer", self.reference, [move])
        self.executed(act)
        return True

    def executed(self, act: Act) -> None:
        self.move(act, COMPLETED)

    def lapse_if_late(self, act: Act) -> None:
        if act.as_of >= self._lapses_at(act, self.due_date or act.day):
            self.move(act, LAPSED)

    def _may_execute(self, act: Act) -> bool:
        if self.due_date != act.day:
            return False
        if self.is_between_two():
            in_window = act.calendar.is_between(act.as_of, Time.TRANSFERS_FROM, Time.TRANSFERS_BY)
            return self.status == APPROVED and bool(self.agreed) and in_window
        waits_for_open = self.at.date() < act.day and act.is_before(Time.OPEN)
        return not waits_for_open and not act.calendar.is_technology_time(act.as_of)

    def _lapses_at(self, act: Act, day: date) -> datetime:
        return act.calendar.at(day, Time.CLOSE if self.is_between_two() else Time.TECHNOLOGY_FROM)


def _due(act: Act) -> QuerySet[Request]:
    """Loans and their returns are transfers too."""
    kinds = [name for name, kind in KINDS.items() if issubclass(kind, Transfer)]
    waiting = Request.objects.filter(is_open=True, kind__in=kinds, status__in=WAITING)
    return waiting.filter(data__due_date__lte=str(act.day)).order_by("pk")


execute = on_requests("transfer", _("Executing a transfer"), _due, Transfer.execute_if_ready)
lapse = on_requests("lapse_transfer", _("Lapsing a request"), _due, Transfer.lapse_if_late)


@receiver(books_stirred)
def execute_waiting(act: Act, **_signal: Any) -> None:
    execute(act)
