"""`Kind`, the base class that declares a kind of request once for every channel.

This module has the workflow. The hooks for forms and pages are in display.py, and saving and
loading are in storage.py. Most kinds set `name`, `title`, `group` and some fields, and override
`check` and `start`.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from typing import ClassVar, Self

from django_stubs_ext import StrOrPromise

from core import effects, unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.effects import StatusChanged
from core.fields import DueDate
from core.messages import Message, Translatable, label_for, msg
from core.refusals import Duplicate, NotAllowed
from depository.models import Account, Participant, Product
from depository.models.records import WORKFLOW_LOADERS
from depository.models.requests import EXCHANGE_KINDS
from depository.models.statuses import RequestStatus
from depository.notifications import notices
from depository.requests.debits import Debit
from depository.requests.declarations import Action, Sender
from depository.requests.display import Display
from depository.requests.field_set import members_of
from depository.requests.storage import R, Storage
from ledger.balances import PositionKey
from ledger.journal import Move

UNSIGNED, DISCARDED = RequestStatus.UNSIGNED, RequestStatus.DISCARDED
PENDING = RequestStatus.PENDING
APPROVED = RequestStatus.APPROVED
COMPLETED = RequestStatus.COMPLETED
REJECTED = RequestStatus.REJECTED
CANCELLED = RequestStatus.CANCELLED
LAPSED = RequestStatus.LAPSED
UNMATCHED = RequestStatus.UNMATCHED
BACK_OUT_ACTIONS = ("cancel", "reject", "decline", "discard", "hold", "refuse_retry")
# The other end of a movement, where that is not yet known or is many.
ANY_PARTICIPANT = ""

KINDS: dict[str, type["Kind"]] = {}


class Kind(Display, Storage[R]):
    """An instance is one request: its fields as attributes, and its stored row as `request`.

    A kind that keeps a record names its model, as in `Kind[Pledge]`, and sets `record_model`.
    """

    senders: ClassVar[Sender] = Sender.PARTICIPANT
    # Whether a row of its file has a reference.
    has_reference: ClassVar[bool] = True
    # Whether an entry by staff needs a second member of staff, and whether a supervisor.
    four_eyes: ClassVar[bool] = True
    supervised: ClassVar[bool] = False
    # Whether it helps to perform existing obligations, so that a suspended participant may send it.
    allowed_while_suspended: ClassVar[bool] = False
    # Whether only another operation creates it, so that no channel offers its form.
    internal: ClassVar[bool] = False
    # Whether it waits for the securities that it lacks, where others are refused.
    waits_for_cover: ClassVar[bool] = False
    # Whether a signature also covers what it books at once beyond its terms, as with an order's
    # fills.
    signs_effects: ClassVar[bool] = False
    # Whether it matches others' requests in an order book, at its own limit or better.
    is_order: ClassVar[bool] = False
    open_statuses: ClassVar[Collection[str]] = (PENDING, APPROVED)
    # Business days in which the depository answers.
    service_days: ClassVar[int] = 1
    documents: ClassVar[Mapping[str, StrOrPromise]] = {}

    actions: ClassVar[dict[str, Action]]

    # For a new request: the number of the request that represents its file.
    part_of: int | None = None
    # Whether `start` has found it booked already, as a row of a file.
    is_duplicate = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.actions = {
            name: action
            for name, member in members_of(cls).items()
            if isinstance(action := getattr(member, "action", None), Action)
        }
        if vars(cls).get("name"):
            KINDS[cls.name], WORKFLOW_LOADERS[cls.name] = cls, cls.of
            if Sender.EXCHANGE in cls.senders:
                EXCHANGE_KINDS.add(cls.name)

    # Hooks: receiving and starting it, in the order in which they are called.

    def validate(self) -> None:
        """Refuse fields that are malformed together. It comes before every other refusal."""

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        """Load at once what these new requests will ask for one by one."""

    def check(self, act: Act) -> None:
        """Refuse what the rules forbid. It writes nothing, and runs again at a countersignature."""

    def debits(self, act: Act) -> Collection[Debit]:
        """Who may be debited when it starts, and by what right. Each action states its own."""
        return ()

    def build_record(self, act: Act) -> R:
        """Build the request's record, just before `start`."""
        return self.record

    def start(self, act: Act) -> None:
        self.set_status(act, PENDING)

    # Hooks: whose it is, and who must sign it.

    def owner(self) -> str:
        """The party whose request this is: that of the field marked `own`, or else the CSD."""
        for field in self.owner_fields:
            if value := getattr(self, field.name):
                return value.participant_id if isinstance(value, Account) else value.pk
        return CSD

    def may_be_sent_by(self, participant: str) -> bool:
        return participant == self.owner()

    def parties(self) -> Collection[str]:
        """The participants who see it and are told of its outcome."""
        return [self.owner()]

    def consenting_parties(self) -> Collection[str]:
        """The parties, besides the sender, that have agreed to be debited by this request."""
        return ()

    def needs_supervisor(self) -> bool:
        return self.supervised

    def ends_access(self, act: Act, step: str = "") -> bool:
        """Whether sending it, or that action, ends someone's access.

        Then one signature is enough.
        """
        return False

    def counts_towards_quota(self, act: Act) -> bool:
        """Whether its sender's limit of open requests applies. Files have limits of their own."""
        return not (self.internal or self.part_of or self.ends_access(act))

    # Hooks: its attachments.

    @classmethod
    def documents_on_form(cls) -> dict[str, tuple[StrOrPromise, bool]]:
        """The documents on the form, each with its label and whether it is required."""
        return {name: (label, True) for name, label in cls.documents.items()}

    def needed_documents(self) -> Collection[str]:
        return self.documents

    def parties_to(self, document: str) -> Collection[str]:
        """The participants who may attach and read one of its `documents`. Staff always may."""
        return self.parties() if document == "agreement" else [self.owner()]

    # Hooks: what a signature covers.

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        """What the depository has worked out or looked up for it. A signature covers these."""
        return []

    def movements(self, act: Act) -> Sequence[Move]:
        """The movements that the request asks for, if they may follow its signature later.

        A preview totals them.
        """
        return ()

    def movements_for(self, act: Act, step: str) -> Sequence[Move]:
        """The movements that this action advances.

        `step` is empty when the request is submitted.
        """
        return () if step in BACK_OUT_ACTIONS else self.movements(act)

    def purpose_of(self, step: str) -> str:
        """Steps of different purposes have different movements, and totals count them all."""
        return ""

    def signed_details(self, act: Act) -> object:
        """Further inputs to its calculation that no term or effect shows.

        A signature covers them.
        """
        return None

    def current_values(self, act: Act) -> Mapping[str, object] | None:
        """For a change of static data: the present value of each field that it sets or clears.

        It is empty while there is no such record yet.
        """
        return None

    def signs_current_values(self, act: Act) -> bool:
        """A request that only ends access overwrites nothing, and must not wait for
        another change.
        """
        return not self.ends_access(act)

    def relies_on(self) -> Collection[str]:
        """Reservation keys for the static data behind its terms, which an all-or-nothing file
        reserves.
        """
        return ()

    # Hooks: while it is open.

    def due(self, act: Act) -> datetime:
        """When the next step is due, for the queues."""
        day = act.calendar.add_business_days(self.at.date(), self.service_days)
        return act.calendar.at(day, Time.CLOSE)

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        """The position and quantity that must become free before the request can go on, if any."""
        return None

    def is_unfinished(self) -> bool:
        """Whether it has left some of its own work to be continued within moments."""
        return False

    def is_announced(self) -> bool:
        """Whether its parties get a notice of its present status."""
        return True

    # Hooks: when something else ends or changes it.

    def discarded(self, act: Act) -> None:
        """Called when the request is discarded before its second signature."""

    def abandon(self, act: Act, status: str, why: Message) -> None:
        """End a request that cannot go on, and release what it has locked."""
        self.set_status(act, status, why)

    def follow_closed_day(self, act: Act, closed: date, next_open: date) -> None:
        moved = [f.name for f, value in self.filled() if isinstance(f, DueDate) and value == closed]
        for name in moved:
            if self.fields[name] in self.stored_fields:
                setattr(self, name, next_open)
            if hasattr(self.record, name):
                setattr(self.record, name, next_open)
        if moved:
            self.add_note(
                act, msg("{closed} is a holiday: moved to {day}.", closed=closed, day=next_open)
            )

    def product_redeemed(self, act: Act) -> None:
        self.abandon(act, LAPSED, msg("The security has been redeemed."))

    # Not hooks: what a kind calls to move its status and to refuse.

    @property
    def status(self) -> str:
        return self.request.status

    def set_status(self, act: Act, status: str, note: Message | None = None) -> None:
        """Set the status, store the request, write its history, and tell its parties."""
        # Plain text, as it is when loaded, so that what is derived from it never differs.
        self.request.status = status = str(status)
        words = label_for(self.shown_status(status))
        outcome = msg("{status}. {note}", status=words, note=note) if note else words
        self.save(act)
        act.audit(self.request.subject, outcome)
        if effects.has_listener():
            row = self.request
            effects.report([StatusChanged(row.pk, row.kind, row.key, row.parties, status, note)])
        if not self.is_announced():
            return
        text = msg(
            "{title} {reference}: {outcome}",
            title=self.title,
            reference=self.reference,
            outcome=outcome,
        )
        link = self.request.link
        drafts = [
            notices.draft(act, party, text, link) for party in self.request.parties if party != CSD
        ]
        for draft in drafts:
            draft.request_id, draft.status = self.request.pk, status
        notices.send(drafts)

    def add_note(self, act: Act, note: Message) -> None:
        self.set_status(act, self.status, note)

    def sender_party(self, act: Act) -> str:
        """The sender's party code, also before the request is stored."""
        return self.request.sender if hasattr(self, "request") else act.actor.party

    def awaited_parties(self, act: Act) -> Collection[str]:
        awaited = [one for one in self.actions.values() if one.awaited and one.is_open(self, act)]
        return {party for one in awaited for party in one.awaits(self)}

    def reference_reused(self) -> Duplicate:
        return Duplicate(
            "The reference {reference} is already used for a different request. Choose a new one.",
            field="reference",
            reference=self.reference,
        )

    def require_usable_objects(self) -> None:
        for field, value in self.filled():
            try:
                if isinstance(value, Account):
                    value.require_open()
                elif isinstance(value, Product):
                    value.require_live()
            except NotAllowed as refusal:
                raise refusal.about(field.column) from None

    def require_documents(self, act: Act) -> None:
        if not (needed := self.needed_documents()):
            return
        attached = set(self.request.attachments.values_list("document", flat=True))
        for document in needed:
            if document not in attached and not act.actor.is_replay:
                raise NotAllowed(
                    "A document is missing: {document}. It must be attached first.",
                    document=self.documents[document],
                )


def participant_of(act: Act) -> Participant | None:
    return None if act.actor.party == CSD else unit_of_work.get(Participant, act.actor.party)


def acts_as(act: Act, role: str) -> bool:
    """Whether the actor has this role or approval. Staff may act for any participant."""
    participant = participant_of(act)
    return not participant or role in (*participant.roles, *participant.approvals)
