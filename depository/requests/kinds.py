"""`Kind`, the base class that declares a kind of request once for every channel."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any, ClassVar, Self

from django.db.models import QuerySet
from django_stubs_ext import StrOrPromise

from core import effects, unit_of_work
from core.actors import CSD, TIMETABLE, Actor
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.documents import Block, Document
from core.effects import StatusChanged
from core.fields import DueDate, Field
from core.messages import Message, Translatable, cite_rule, label_for, msg
from core.refusals import Duplicate, NotAllowed
from depository.fields import Lookup
from depository.models import Account, Participant, Product, Record, Request
from depository.models.requests import EXCHANGE_KINDS
from depository.notifications import notices
from depository.requests import pending_approvals
from depository.requests.debits import Debit
from depository.requests.declarations import Action, Sender
from ledger import reservations
from ledger.balances import PositionKey
from ledger.journal import Move

UNSIGNED, DISCARDED = "unsigned", "discarded"
PENDING, APPROVED, COMPLETED = "pending", "approved", "completed"
REJECTED, CANCELLED, LAPSED = "rejected", "cancelled", "lapsed"
UNMATCHED = "unmatched"
BACK_OUT_ACTIONS = ("cancel", "reject", "decline", "discard", "hold", "refuse_retry")
# The other end of a movement, where that is not yet known or is many.
ANY_PARTICIPANT = ""

KINDS: dict[str, type["Kind"]] = {}

_canonical_json = json.JSONEncoder(sort_keys=True).encode


class Kind:
    """An instance is one request: its fields as attributes, and its stored row as `request`."""

    name: ClassVar[str] = ""
    title: ClassVar[StrOrPromise]
    # What it is for and the deadline that applies, shown above the form.
    guidance: ClassVar[StrOrPromise] = ""
    group: ClassVar[StrOrPromise]
    form_code: ClassVar[str] = ""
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
    # Whether it is a row of the report `requests`, once it has actions.
    reported: ClassVar[bool] = True
    # Whether a review shows its whole page, even when many requests are reviewed together.
    read_before_approval: ClassVar[bool] = False
    open_statuses: ClassVar[Collection[str]] = (PENDING, APPROVED)
    # Business days in which the depository answers.
    service_days: ClassVar[int] = 1
    documents: ClassVar[Mapping[str, StrOrPromise]] = {}

    # The model of its record, if the request creates one.
    record_model: ClassVar[type[Record] | None] = None

    fields: ClassVar[dict[str, Field[Any]]]
    inputs: ClassVar[list[Field[Any]]]
    lookups: ClassVar[list[Lookup[Any]]]
    owner_fields: ClassVar[list[Field[Any]]]
    actions: ClassVar[dict[str, Action]]
    # The fields that the request itself stores: all but the record's working figures.
    stored_fields: ClassVar[list[Field[Any]]]

    request: Request
    reference: str
    at: datetime
    # For a new request: the number of the request that represents its file.
    part_of: int | None = None
    # Whether `start` has found it booked already, as a row of a file.
    is_duplicate = False

    def __init_subclass__(cls) -> None:
        members: dict[str, Any] = {}
        for ancestor in reversed(cls.__mro__):
            members.update(vars(ancestor))
        cls.fields = {name: field for name, field in members.items() if isinstance(field, Field)}
        cls.inputs = [field for field in cls.fields.values() if field.is_input]
        cls.lookups = [field for field in cls.inputs if isinstance(field, Lookup)]
        cls.owner_fields = [field for field in cls.lookups if field.own]
        cls.stored_fields = [
            field
            for name, field in cls.fields.items()
            if field.is_input or not hasattr(cls.record_model, name)
        ]
        cls.actions = {
            name: member.action
            for name, member in members.items()
            if isinstance(getattr(member, "action", None), Action)
        }
        if vars(cls).get("name"):
            KINDS[cls.name] = cls
            if Sender.EXCHANGE in cls.senders:
                EXCHANGE_KINDS.add(cls.name)

    # Hooks that a kind may override.

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        """Whether its form belongs in this actor's menu."""
        return True

    @classmethod
    def documents_on_form(cls) -> dict[str, tuple[StrOrPromise, bool]]:
        """The documents on the form, each with its label and whether it is required."""
        return {name: (label, True) for name, label in cls.documents.items()}

    @classmethod
    def presets(cls, actor: Actor) -> dict[str, str]:
        """Columns that this actor's form fills in itself, and does not show."""
        return {}

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        """Load at once what these new requests will ask for one by one."""

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        """Like `prefetch`, for stored requests that are about to be acted on."""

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

    def summary(self) -> Message:
        values = [field.shown(value) for field, value in self.filled() if field.is_input]
        return msg("{values}", values=values[:4])

    def facts(self) -> list[tuple[Translatable, object]]:
        """Its fields, as its page lists them."""
        return [(f.label, f.shown(value)) for f, value in self.filled() if f.is_input or value]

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

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        """The position and quantity that must become free before the request can go on, if any."""
        return None

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        """What the depository has worked out or looked up for it. A signature covers these."""
        return []

    def signed_details(self, act: Act) -> object:
        """Further inputs to its calculation that no term or effect shows.

        A signature covers them.
        """
        return None

    def relies_on(self) -> Collection[str]:
        """Reservation keys for the static data behind its terms, which an all-or-nothing file
        reserves.
        """
        return ()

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

    def signing_summary(self) -> Message:
        """Its line in a review, or in the preview of a file."""
        return self.summary()

    def validate(self) -> None:
        """Refuse fields that are malformed together. It comes before every other refusal."""

    def check(self, act: Act) -> None:
        """Refuse what the rules forbid. It writes nothing, and runs again at a countersignature."""

    def debits(self, act: Act) -> Collection[Debit]:
        """Who may be debited when it starts, and by what right. Each action states its own."""
        return ()

    def consenting_parties(self) -> Collection[str]:
        """The parties, besides the sender, that have agreed to be debited by this request."""
        return ()

    def build_record(self, act: Act) -> Record | None:
        """Build the request's record, just before `start`."""
        return self.record

    def start(self, act: Act) -> None:
        self.set_status(act, PENDING)

    def due(self, act: Act) -> datetime:
        """When the next step is due, for the queues."""
        day = act.calendar.add_business_days(self.at.date(), self.service_days)
        return act.calendar.at(day, Time.CLOSE)

    def explain(self, act: Act) -> Sequence[Block]:
        """What its page shows the actor beyond its fields."""
        return ()

    def preview_details(self, act: Act) -> Sequence[Block]:
        """The facts and calculations behind its figures, for its signers.

        This predicts no outcome.
        """
        return ()

    def unusual(self, act: Act) -> Iterable[Message]:
        """Anomaly warnings for the signer. Call it just before the request is carried out."""
        return ()

    def report(self, act: Act) -> Document | None:
        """The document that the rulebook has the depository issue for it, if any."""
        return None

    def is_announced(self) -> bool:
        """Whether its parties get a notice of its present status."""
        return True

    def needs_supervisor(self) -> bool:
        return self.supervised

    def needed_documents(self) -> Collection[str]:
        return self.documents

    def parties_to(self, document: str) -> Collection[str]:
        """The participants who may attach and read one of its `documents`. Staff always may."""
        return self.parties() if document == "agreement" else [self.owner()]

    def ends_access(self, act: Act, step: str = "") -> bool:
        """Whether sending it, or that action, ends someone's access.

        Then one signature is enough.
        """
        return False

    def is_unfinished(self) -> bool:
        """Whether it has left some of its own work to be continued within moments."""
        return False

    def counts_towards_quota(self, act: Act) -> bool:
        """Whether its sender's limit of open requests applies. Files have limits of their own."""
        return not (self.internal or self.part_of or self.ends_access(act))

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
                act, msg("{closed} is closed: moved to {day}.", closed=closed, day=next_open)
            )

    def product_redeemed(self, act: Act) -> None:
        self.abandon(act, LAPSED, msg("The security has been redeemed."))

    # Behaviour that every kind shares.

    @classmethod
    def full_title(cls) -> Translatable:
        form = cite_rule(cls.form_code)
        return msg("{text} ({rule})", text=cls.title, rule=form) if cls.form_code else cls.title

    @property
    def status(self) -> str:
        return self.request.status

    @property
    def record(self) -> Any:
        """None until `build_record` has run."""
        if "_record" not in vars(self):
            if not (self.record_model and hasattr(self, "request")):
                return None
            self.record = unit_of_work.load(self.record_model, [self.request.pk]).get(
                self.request.pk
            )
        return vars(self)["_record"]

    @record.setter
    def record(self, record: Any) -> None:
        vars(self)["_record"] = record
        if record:
            vars(record)["_workflow"] = self

    def sender_party(self, act: Act) -> str:
        """The sender's party code, also before the request is stored."""
        return self.request.sender if hasattr(self, "request") else act.actor.party

    def filled(self) -> Iterator[tuple[Field[Any], Any]]:
        for name, field in self.fields.items():
            if is_filled(value := getattr(self, name)):
                yield field, value

    def written(self) -> dict[str, str]:
        return {field.column: field.write(value) for field, value in self.filled()}

    def digest(self) -> str:
        content = _canonical_json([self.name, self.written()])
        return hashlib.blake2b(content.encode(), digest_size=16).hexdigest()

    def reference_reused(self) -> Duplicate:
        return Duplicate(
            "{reference} has been used for other content. Choose a new reference.",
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

    def set_status(self, act: Act, status: str, note: Message | None = None) -> None:
        """Set the status, store the request, write its history, and tell its parties."""
        self.request.status = status
        outcome = (
            msg("{status}. {note}", status=label_for(status), note=note)
            if note
            else label_for(status)
        )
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

    def save(self, act: Act) -> None:
        row = self.request
        if row.version and act.actor != TIMETABLE:
            reservations.require_unreserved(row.subject)
        filled = [
            (f, value) for f in self.stored_fields if is_filled(value := getattr(self, f.name))
        ]
        row.data = {field.column: field.write(value) for field, value in filled}
        row.summary = self.summary().to_json()
        is_private = row.status in (UNSIGNED, DISCARDED)
        row.parties = sorted({row.sender, *(() if is_private else self.parties())})
        row.accounts = [value.code for _field, value in filled if isinstance(value, Account)]
        is_running = row.status in (UNSIGNED, *self.open_statuses)
        self._drop_outdated_signatures(act, is_running=is_running)
        # An ended request, such as a granted waiver, is open while an action awaits a second
        # signature.
        row.is_open = is_running or bool(row.unsigned)
        if not is_running:
            row.ended_at = row.ended_at or act.as_of
        if record := self.record:
            record.request_id, record.status = row.pk, row.status
            unit_of_work.save(record)
        self.queue(act)
        row.version += 1
        unit_of_work.save(row)
        unit_of_work.invalidate(self.name)

    def _drop_outdated_signatures(self, act: Act, *, is_running: bool) -> None:
        """A first signature lasts as long as the status that it was given in."""
        row = self.request
        for approval in pending_approvals.load_for([row]):
            given_in = approval.request_status
            if not (given_in == row.status if given_in else is_running):
                pending_approvals.remove(row, approval.party)
                if is_running:  # Otherwise the notice that the request has ended says enough.
                    text = msg(
                        "{reference} has changed, so the step that awaited a second person is "
                        "discarded.",
                        reference=row.reference,
                    )
                    notices.notify(act, [approval.party], text, row.link)

    def queue(self, act: Act) -> None:
        """Work out which parties must act next, and by when."""
        row = self.request
        awaited = [one for one in self.actions.values() if one.awaited and one.is_open(self, act)]
        row.waiting_on = sorted({*row.unsigned, *(p for one in awaited for p in one.awaits(self))})
        row.due_at = self.due(act) if row.is_open else None

    @classmethod
    def of(cls, row: Request) -> Self:
        request, row = cls(), unit_of_work.identity_map(row)
        request.request, request.reference, request.at = row, row.reference, local(row.received_at)
        for field in cls.stored_fields:
            if field.column in row.data:
                setattr(request, field.name, field.load(row.data[field.column]))
        return request

    @classmethod
    def stored(cls, *statuses: str, **data: object) -> QuerySet[Request]:
        """Oldest first. Keywords filter on fields, as in `due_date__lte`."""
        rows = Request.objects.filter(kind=cls.name, status__in=statuses)
        if set(statuses) <= set(cls.open_statuses):
            rows = rows.filter(is_open=True)  # Open requests have a partial index.
        rows = rows.filter(**{f"data__{column}": str(value) for column, value in data.items()})
        return rows.order_by("pk")

    @classmethod
    def in_status(cls, *statuses: str, **data: object) -> list[Self]:
        question = (statuses, *((column, str(value)) for column, value in data.items()))
        return unit_of_work.get_or_compute(
            cls.name, question, lambda: load_all(cls.stored(*statuses, **data))
        )


def is_filled(value: object) -> bool:
    # By type, since comparing a model with each empty value is slow.
    return bool(value) if isinstance(value, (str, list)) else value is not None


def load(row: Request) -> Kind:
    return KINDS[row.kind].of(row)


def load_all(rows: Iterable[Request]) -> list[Any]:
    """Load each row as its Kind.

    In a unit of work this takes a few queries a kind, however many rows.
    """
    rows, by_kind = [unit_of_work.identity_map(row) for row in rows], defaultdict(list)
    for row in rows:
        by_kind[KINDS[row.kind]].append(row)
    if unit_of_work.current():
        pending_approvals.load_for(rows)
    loaded: dict[int, Kind] = {}
    for kind, alike in by_kind.items():
        if unit_of_work.current():
            for field in kind.stored_fields:
                if isinstance(field, Lookup):
                    field.named(row.data[field.column] for row in alike if field.column in row.data)
        requests = [kind.of(row) for row in alike]
        if kind.record_model:
            records = unit_of_work.load(kind.record_model, [row.pk for row in alike])
            for request in requests:
                request.record = records.get(request.request.pk)
        kind.prefetch_stored(requests)
        loaded |= {request.request.pk: request for request in requests}
    return [loaded[row.pk] for row in rows]


def prefetch_kinds(records: Sequence[Record]) -> None:
    """Load the records' requests at once, so that `workflow` needs no query for each."""
    if unbound := [one.pk for one in records if "_workflow" not in vars(one)]:
        load_all(unit_of_work.load(Request, unbound).values())


def participant_of(act: Act) -> Participant | None:
    return None if act.actor.party == CSD else unit_of_work.get(Participant, act.actor.party)
