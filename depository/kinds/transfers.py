"""The request for a free-of-payment transfer, within a participant or between two (Procedures 4.1.1
to 4.1.5, 4.3.3).
"""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import ClassVar, Self, cast

from django.utils.translation import gettext_lazy as _
from typing_extensions import TypeVar

from core.acts import Act
from core.calendar import TECHNOLOGY_UNTIL, Time
from core.database import new_row
from core.fields import DueDate, Flag, Quantity
from core.messages import Message, msg
from core.refusals import Invalid, NotAllowed, TooLate
from depository import transfers
from depository.fields import AccountField, ProductField
from depository.models import TransferOrder
from depository.models.transfers import WAITING, FreeDelivery
from depository.recycling import queue
from depository.requests.debits import Debit, DebitRight, securities_debit
from depository.requests.declarations import action, is_approved, sender, staff
from depository.requests.kinds import APPROVED, CANCELLED, COMPLETED, PENDING, REJECTED, Kind
from depository.requests.reviewed import SECURITIES, reason_field, reason_note
from ledger.balances import PositionKey
from ledger.journal import Move

D = TypeVar("D", bound=FreeDelivery, default=FreeDelivery, covariant=True)


class Transfer(Kind[D]):
    name = "transfers"
    title = _("Transfer")
    guidance = _(
        "A transfer between your own accounts executes as soon as it is due and covered, and "
        "usually lapses at 23:00. A transfer to another participant also needs the receiver's "
        "agreement and staff approval. It usually executes from 09:30 to 17:45, and lapses at "
        "18:00 (4.1.2, 4.1.4)."
    )
    group = SECURITIES
    form_code = "CSD-IST"
    allowed_while_suspended = True
    waits_for_cover = True
    record_model: ClassVar[type[FreeDelivery]] = TransferOrder

    product = ProductField()
    quantity = Quantity(_("Quantity"))
    from_account = AccountField(_("From account"), own=True)
    to_account = AccountField(_("To account"))
    due_date = DueDate(_("Due date"), hint=_("Empty means today.")).optional()
    agreed = Flag(_("The receiver has agreed")).computed().progress()

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        ends = (
            (one, account) for one in requests for account in (one.from_account, one.to_account)
        )
        queue.prefetch({(account.code, one.product.isin) for one, account in ends})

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

    def summary(self) -> Message:
        return msg(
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
        day, between_two = self.due_date, self.is_between_two()
        day = day and transfers.last_day(act, day, is_between_two=between_two)
        if day and act.as_of >= transfers.lapses_at(act, day, is_between_two=between_two):
            raise TooLate("That due date has passed (4.1.4).", field="due_date")
        self.require_sendable()
        if act.actor.is_replay:  # The receiver's agreement is taken as given.
            self.require_receivable()
        if not self.is_between_two() and act.calendar.is_technology_time(act.as_of):
            raise NotAllowed(
                "Transfers are not accepted during technology time, which ends at {time} (7.6.5).",
                time=TECHNOLOGY_UNTIL,
            )

    def require_sendable(self) -> None:
        if self.is_new_business():
            self.from_account.participant.require_active()

    def require_receivable(self) -> None:
        """Checks of the receiver's books, kept apart so that a sender's preview
        cannot reveal them.
        """

    def require_allowed(self) -> None:
        """The checks that must pass both at approval and at execution."""
        self.require_sendable()
        self.require_receivable()

    def debits(self, act: Act) -> Collection[Debit]:
        return [securities_debit(self.from_account, self.product, DebitRight.INSTRUCTION)]

    def build_record(self, act: Act) -> D:
        order = self.record or cast(D, new_row(self.record_model))
        between_two = self.is_between_two()
        self.due_date = transfers.due_date(act, self.due_date, is_between_two=between_two)
        order.product_id, order.quantity = self.product.isin, self.quantity
        order.from_account_id, order.to_account_id = self.from_account.code, self.to_account.code
        order.is_between_two, order.agreed = (
            between_two,
            act.actor.is_replay if between_two else None,
        )
        order.status, order.due_date, order.since = PENDING, self.due_date, act.as_of
        return order

    def start(self, act: Act) -> None:
        order = self.record
        can_go = transfers.is_ready(act, order) and not transfers.find_shortfall(act, order)
        if can_go and not queue.must_queue((order.from_account_id, order.product_id)):
            transfers.execute(act, order)
        else:
            self.set_status(act, PENDING)
            queue.enqueue(order)

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.due_date or act.day, Time.TRANSFERS_BY)

    def movements(self, act: Act) -> Sequence[Move]:
        ends = (self.from_account.code, self.to_account.code)
        return [Move(*ends, self.product.isin, self.quantity)]

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        source = (self.from_account.code, self.product.isin)
        return (source, self.quantity) if self.status in WAITING else None

    @action(
        _("Agree to receive"),
        by=receiver,
        when=WAITING,
        only_if=awaits_receiver,
        awaited=True,
        in_any_status=True,
    )
    def agree(self, act: Act) -> None:
        self.require_receivable()
        self.record.agreed = True
        self.add_note(act, msg("The receiver has agreed."))
        queue.enqueue(self.record)

    @action(_("Approve"), by=staff, only_if=is_between_two, awaited=True, four_eyes=True)
    def approve(self, act: Act) -> None:
        self.require_allowed()
        self.set_status(act, APPROVED)
        queue.enqueue(self.record)

    @action(
        _("Edit"),
        by=sender,
        when=WAITING,
        in_any_status=True,
        quantity=Quantity(_("Quantity")).optional(),
        to_account=AccountField(_("To account")).optional(),
        due_date=DueDate(_("Due date")).optional(),
    )
    def edit(self, act: Act, **changes: object) -> None:
        """An edited transfer is a new instruction, to be agreed and approved afresh (4.1.2)."""
        receiver = self.receiver()
        vars(self).update({name: value for name, value in changes.items() if value})
        others_documents = self.request.attachments.exclude(party=self.owner())
        if self.receiver() != receiver and others_documents.exists():
            raise NotAllowed(
                "The current receiver or staff have attached documents to this transfer. Cancel "
                "it, and send a new one to the other participant.",
                field="to_account",
            )
        self.validate()
        self.require_usable_objects()
        self.check(act)
        self.build_record(act)
        act.audit(self.request.subject, msg("Edited: {summary}", summary=self.summary()))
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
        self.set_status(act, REJECTED, reason_note(reason))

    @action(
        _("Decline"),
        by=receiver,
        when=WAITING,
        only_if=awaits_receiver,
        in_any_status=True,
        reason=reason_field(),
    )
    def decline(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender, when=WAITING)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def executed(self, act: Act) -> None:
        self.set_status(act, COMPLETED)
