"""`Storage`, the base of `Kind` that saves a request and its record, and loads them again."""

import hashlib
import json
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, ClassVar, Generic, Self, cast

from django.db.models import QuerySet
from typing_extensions import TypeVar

from core import unit_of_work
from core.actors import TIMETABLE
from core.acts import Act
from core.clock import local
from core.fields import Field
from core.messages import Message, msg
from depository.fields import Lookup
from depository.models import Account, Record, Request
from depository.models.statuses import RequestStatus
from depository.notifications import notices
from depository.requests import pending_approvals
from depository.requests.field_set import FieldSet, is_filled
from ledger import reservations

# A kind's record. A kind that keeps none gives no type argument.
R = TypeVar("R", bound=Record | None, default=Record | None, covariant=True)

_canonical_json = json.JSONEncoder(sort_keys=True).encode


class Storage(FieldSet, Generic[R]):
    """Few kinds override anything here, apart from `prefetch_stored`."""

    name: ClassVar[str] = ""
    open_statuses: ClassVar[Collection[str]]
    # The model of its record, if the request creates one.
    record_model: ClassVar[type[Record] | None] = None
    # The fields that the request itself stores: all but the record's working figures.
    stored_fields: ClassVar[list[Field[Any]]]

    request: Request
    reference: str
    at: datetime

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.stored_fields = [
            field
            for name, field in cls.fields.items()
            if field.is_input or not hasattr(cls.record_model, name)
        ]

    # What `Kind` supplies, for the columns by which lists and work queues find a request.

    def summary(self) -> Message:
        raise NotImplementedError

    def parties(self) -> Collection[str]:
        raise NotImplementedError

    def awaited_parties(self, act: Act) -> Collection[str]:
        raise NotImplementedError

    def due(self, act: Act) -> datetime:
        raise NotImplementedError

    # Its record.

    @property
    def record(self) -> R:
        """None until `build_record` has run, so in `check` and before a countersignature."""
        if "_record" not in vars(self):
            if not (self.record_model and hasattr(self, "request")):
                return cast(R, None)
            self.record = unit_of_work.load(self.record_model, [self.request.pk]).get(
                self.request.pk
            )
        return vars(self)["_record"]

    @record.setter
    def record(self, record: Record | None) -> None:
        vars(self)["_record"] = record
        if record:
            vars(record)["_workflow"] = self

    # Saving.

    def serialise(self) -> dict[str, str]:
        return {field.column: field.write(value) for field, value in self.filled()}

    def digest(self) -> str:
        content = _canonical_json([self.name, self.serialise()])
        return hashlib.blake2b(content.encode(), digest_size=16).hexdigest()

    def save(self, act: Act) -> None:
        row = self.request
        if row.version and act.actor != TIMETABLE:
            reservations.require_unreserved(row.subject)
        filled = [
            (f, value) for f in self.stored_fields if is_filled(value := getattr(self, f.name))
        ]
        row.data = {field.column: field.write(value) for field, value in filled}
        row.summary = self.summary().to_json()
        is_private = row.status in (RequestStatus.UNSIGNED, RequestStatus.DISCARDED)
        row.parties = sorted({row.sender, *(() if is_private else self.parties())})
        row.accounts = [value.code for _field, value in filled if isinstance(value, Account)]
        is_running = row.status in (RequestStatus.UNSIGNED, *self.open_statuses)
        self._drop_outdated_signatures(act, is_running=is_running)
        # An ended request, such as a granted waiver, is open while an action awaits a second
        # signature.
        row.is_open = is_running or bool(row.unsigned)
        if not is_running:
            row.ended_at = row.ended_at or act.as_of
        record: Record | None = self.record
        if record:
            record.request_id, record.status = row.pk, row.status
            unit_of_work.save(record)
        self.update_queue(act)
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
                        "{reference} has changed, so the action that was awaiting a second "
                        "signature is discarded.",
                        reference=row.reference,
                    )
                    notices.notify(act, [approval.party], text, row.link)

    def update_queue(self, act: Act) -> None:
        """Work out which parties must act next, and by when."""
        row = self.request
        row.waiting_on = sorted({*row.unsigned, *self.awaited_parties(act)})
        row.due_at = self.due(act) if row.is_open else None

    # Loading.

    @classmethod
    def of(cls, row: Request) -> Self:
        request, row = cls(), unit_of_work.identity_map(row)
        request.request, request.reference, request.at = row, row.reference, local(row.received_at)
        for field in cls.stored_fields:
            if field.column in row.data:
                setattr(request, field.name, field.load(row.data[field.column]))
        return request

    @classmethod
    def of_record(cls, record: Record) -> Self:
        """The record's `workflow`, for a caller that knows its kind."""
        return cast(Self, record.workflow)

    @classmethod
    def of_each(cls, rows: Iterable[Request]) -> list[Self]:
        """Load rows of this very kind. In a unit of work it takes a few queries, however many."""
        rows = [unit_of_work.identity_map(row) for row in rows]
        if not rows:
            return []
        if unit_of_work.current():
            pending_approvals.load_for(rows)
            for field in cls.stored_fields:
                if isinstance(field, Lookup):
                    field.named(row.data[field.column] for row in rows if field.column in row.data)
        requests = [cls.of(row) for row in rows]
        if cls.record_model:
            records = unit_of_work.load(cls.record_model, [row.pk for row in rows])
            for request in requests:
                request.record = records.get(request.request.pk)
        cls.prefetch_stored(requests)
        return requests

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        """A hook: load at once what these stored requests will ask for one by one."""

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
            cls.name, question, lambda: cls.of_each(cls.stored(*statuses, **data))
        )
