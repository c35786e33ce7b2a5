"""The write path. Every change to the books happens inside `operation`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

from django.db import DataError, IntegrityError, transaction
from django.utils.functional import cached_property

from core import booking_time, effects, sandbox, unit_of_work
from core.actors import TIMETABLE, Actor
from core.calendar import Calendar, Time
from core.clock import local
from core.database import lock_until_commit, new_row
from core.events import Event
from core.fields import sanitise_text
from core.guards import enter_operation
from core.messages import Message, msg
from core.models import AuditRecord, DeclaredDay, load_calendar
from core.refusals import Refusal
from core.unit_of_work import UnitOfWork

# Sent when balances have grown or items have become ready, so that queues are retried.
books_moved: "Event[[Act]]" = Event()


@dataclass
class Act:
    """One operation in progress: who does it, and when."""

    actor: Actor
    at: datetime
    # The moment that the rules go by. It is `at`, except in a timetable step that runs late.
    as_of: datetime
    name: str = ""
    # Whether this is a step that the depository ran after its time.
    late: bool = False
    # When the work being retried entered the exception queue. Later events must not affect it.
    exception_raised_at: datetime | None = None
    # The positions that the operation may debit now, by holder and asset. See ledger/mandates.py.
    mandate: frozenset[tuple[str, str]] = frozenset()

    @classmethod
    def of(cls, actor: Actor, at: datetime, as_of: datetime | None = None, name: str = "") -> "Act":
        return cls(actor, local(at), local(as_of or at), name)

    @property
    def day(self) -> date:
        return self.as_of.date()

    @cached_property
    def calendar(self) -> Calendar:
        return unit_of_work.get_or_compute(DeclaredDay, None, load_calendar)

    @cached_property
    def found(self) -> dict[str, Any]:
        """Answers that one page may ask for in several lists or rows."""
        return {}

    def today_at(self, name: Time) -> datetime:
        return self.calendar.at(self.day, name)

    def is_before(self, name: Time) -> bool:
        return self.as_of < self.today_at(name)

    def audit(self, subject: str, note: Message | None = None) -> None:
        _record(self.actor, self.at, self.name, subject, note)

    def as_timetable(self) -> "Act":
        """A copy whose actor is the timetable, so that knock-on work is logged as
        the depository's.
        """
        knock_on = Act(TIMETABLE, self.at, self.as_of, self.name)
        knock_on.calendar = self.calendar
        return knock_on

    def countersigned(self) -> "Act":
        """A copy whose actor has a second person's signature."""
        return replace(self, actor=replace(self.actor, countersigned=True))

    def follow_up(self) -> None:
        """Retry the queued work that this operation's credits or newly ready items may release."""
        if (shared := unit_of_work.require_current()).grown_positions or shared.offered:
            books_moved(self.as_timetable())


def file_subject(name: str) -> str:
    """The prefix stops a sender's file name from passing for one of Qoima's own audit subjects."""
    return f"file:{name}"


def reference_subject(reference: str) -> str:
    """The audit subject for a sender's reference, which may not have been validated yet."""
    return f"reference:{sanitise_text(reference)}" if reference else ""


@contextmanager
def operation(
    actor: Actor, at: datetime, name: str, subject: str = "", as_of: datetime | None = None
) -> Iterator[Act]:
    """One transaction under the writer's lock. A refusal undoes it, and is itself recorded."""
    try:
        with _rollback_on_refusal():
            act = Act.of(actor, max(at, unit_of_work.require_current().reached or at), as_of, name)
            yield act
            act.follow_up()
    except Refusal as refusal:
        record_refusal(actor, at, name, subject, refusal)
        raise


@contextmanager
def write_transaction(*, is_optimistic: bool = False) -> Iterator[UnitOfWork]:
    """One transaction, lock and unit of work, which the operations inside it share."""
    with effects.discard_on_rollback(), transaction.atomic():
        if not sandbox.current():
            lock_books()
            enter_operation()
        with unit_of_work.opened(UnitOfWork(is_optimistic=is_optimistic)) as opened:
            opened.reached = booking_time.latest_booking_time()
            yield opened


class RetryWithSavepoints(Exception):
    """A step of an optimistic unit of work failed after it had made changes."""


# Errors that end an optimistic unit of work, which must then be run again with savepoints. Database
# errors are among them because a flush of many rows cannot tell which one is at fault.
SAVEPOINT_RETRY_ERRORS = (RetryWithSavepoints, DataError, IntegrityError)


@contextmanager
def _rollback_on_refusal() -> Iterator[None]:
    if not ((shared := unit_of_work.current()) and shared.may_write):
        with write_transaction():
            yield
    elif not shared.is_optimistic:
        with savepoint():
            yield
    else:
        shared.yield_if_blocking()
        before = shared.changes
        try:
            yield
        except Refusal:
            if shared.changes != before:
                raise RetryWithSavepoints from None
            raise


@contextmanager
def savepoint() -> Iterator[None]:
    """An exception undoes what was done inside."""
    with effects.discard_on_rollback(), transaction.atomic():
        yield
        unit_of_work.require_current().flush()


@contextmanager
def rolled_back() -> Iterator[None]:
    """What is done inside is undone at the end. It shares no loaded row with what is outside."""
    shared = unit_of_work.current() or UnitOfWork()
    awake = shared.grown_positions, shared.offered
    with effects.use_listener(effects.EffectLog()), transaction.atomic():
        shared.forget()
        shared.grown_positions, shared.offered = set(), {}
        try:
            yield
        finally:
            shared.grown_positions, shared.offered = awake
        transaction.set_rollback(True)


def lock_books() -> None:
    lock_until_commit("qoima.books")


@dataclass
class _Refusals:
    room: int
    # How many refusals exceeded the limit.
    count: int = 0
    last: tuple[Actor, datetime, str, str] | None = None


_refusals: ContextVar[_Refusals | None] = ContextVar("refusals", default=None)


@contextmanager
def recording_refusals(at_most: int) -> Iterator[None]:
    """Refusals beyond `at_most` share one record, so that a bad file cannot flood
    the audit trail.
    """
    outside = _refusals.set(refusals := _Refusals(at_most))
    try:
        yield
    finally:
        _refusals.reset(outside)
    if refusals.last:
        actor, at, name, code = refusals.last
        note = msg("Further rows refused: {count}.", count=refusals.count)
        _record(actor, at, name, "", note, code)


def record_refusal(actor: Actor, at: datetime, name: str, subject: str, refusal: Refusal) -> None:
    if refusals := _refusals.get():
        refusals.room -= 1
        if refusals.room < 0:
            refusals.count, refusals.last = refusals.count + 1, (actor, at, name, refusal.code)
            return
    # The trail serves every channel, so it names the column.
    note = refusal.labelled({refusal.field: refusal.field} if refusal.field else {})
    _record(actor, at, name, subject, note, refusal.code)


def _record(
    actor: Actor, at: datetime, name: str, subject: str, note: Message | None, refusal: str = ""
) -> None:
    record = new_row(
        AuditRecord,
        at=at,
        actor=actor.name[:200],
        party=actor.party,
        operation=name,
        subject=subject[:200],
        detail=note.to_json() if note else None,
        refusal=refusal,
    )
    unit_of_work.append_unread(record)
