"""Runs the timetable's jobs item by item.

An item that fails goes to the exception queue, and the job continues.
"""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from django.db import DataError
from django.db.models import Model, QuerySet
from django_stubs_ext import StrOrPromise

from core import unit_of_work
from core.acts import Act, RetryWithSavepoints, savepoint
from core.database import INFRASTRUCTURE_ERRORS
from core.fields import sanitise_text
from core.messages import msg
from core.refusals import Busy, NotAllowed, Refusal
from depository.models import Record, Request
from depository.requests.kinds import CANCELLED, KINDS, PENDING
from depository.requests.loading import load, load_all, prefetch_kinds
from depository.requests.submission import originate
from ledger.models import Entry

log = logging.getLogger(__name__)

M = TypeVar("M", bound=Model)
C = TypeVar("C", bound=Record)
JOBS: dict[str, "Job[Any] | SingleStepJob"] = {}
EXCEPTION_KIND = "set_aside"


@dataclass(frozen=True)
class Job(Generic[M]):
    # Stored with items in the exception queue, so it must not change.
    name: str
    label: StrOrPromise
    due: Callable[[Act], QuerySet[M]]
    work: Callable[[Act, M], object]
    # Ends an item that staff give up on. Without it, the item is left for the job's next run.
    give_up: Callable[[Act, M], object] | None = None

    def __post_init__(self) -> None:
        JOBS[self.name] = self

    def __call__(self, act: Act) -> None:
        self.among(act, self.due(act))

    def among(self, act: Act, due: QuerySet[M]) -> None:
        if items := list(due):
            aside = self.set_aside()
            self.over(act, [item for item in items if str(item.pk) not in aside])

    def over(self, act: Act, items: list[M]) -> None:
        def work_on(some: list[M]) -> None:
            for item in _prefetch_related(some):
                self.work(act, item)

        # One savepoint serves for all. Only when that fails is each read afresh and tried alone.
        if not items or not try_in_savepoint(lambda: work_on(items)):
            return
        for item in items:
            if error := try_in_savepoint(lambda item=item: self.retry(act, str(item.pk))):  # type: ignore[misc]
                add_to_exception_queue(act, self, item, error)

    def set_aside(self) -> set[str]:
        return keys_in_exception_queue(self.name)

    def is_due(self, act: Act, key: str) -> bool:
        return self.due(act).filter(pk=key).exists()

    def retry(self, act: Act, key: str) -> None:
        for item in self.due(act).filter(pk=key):
            self.work(act, unit_of_work.identity_map(item))

    def cancel(self, act: Act, key: str) -> None:
        if self.give_up:
            for item in self.due(act).filter(pk=key):
                self.give_up(act, unit_of_work.identity_map(item))


@dataclass(frozen=True)
class SingleStepJob:
    """A job without items, which succeeds or goes to the exception queue as a whole."""

    name: str
    label: StrOrPromise
    work: Callable[[Act], object]
    # Whether the job records the state of the books, and so cannot be retried once they change.
    is_snapshot: bool = False

    def __post_init__(self) -> None:
        JOBS[self.name] = self

    def __call__(self, act: Act) -> None:
        if error := try_in_savepoint(lambda: self.work(act)):
            add_to_exception_queue(act, self, None, error)

    def is_due(self, act: Act, key: str) -> bool:
        return True

    def retry(self, act: Act, key: str) -> None:
        if (
            self.is_snapshot
            and Entry.objects.filter(at__gt=act.exception_raised_at or act.at).exists()
        ):
            raise NotAllowed("Balances have changed since then, so the figures would be wrong.")
        self.work(act)

    def cancel(self, act: Act, key: str) -> None:
        """There is no item to cancel, so the job is simply left undone."""


def keys_in_exception_queue(job: str) -> set[str]:
    def find() -> set[str]:
        waiting = KINDS[EXCEPTION_KIND].stored(PENDING).values_list("data", flat=True)
        with (
            unit_of_work.without_flush()
        ):  # A request of this kind is written as soon as it is saved.
            everything = unit_of_work.get_or_compute(EXCEPTION_KIND, None, lambda: list(waiting))
        return {data["key"] for data in everything if data["job"] == job}

    return unit_of_work.get_or_compute(EXCEPTION_KIND, job, find)


def request_job(
    name: str,
    label: StrOrPromise,
    due: Callable[[Act], QuerySet[Request]],
    work: Callable[[Any, Act], object],
    *,
    may_abandon: bool = True,
) -> Job[Request]:
    def end(act: Act, row: Request) -> None:
        load(row).abandon(act, CANCELLED, msg("The depository could not process it."))

    return Job(
        name, label, due, lambda act, row: work(load(row), act), end if may_abandon else None
    )


def record_job(
    name: str,
    label: StrOrPromise,
    due: Callable[[Act], QuerySet[C]],
    work: Callable[[Act, C], object],
    *,
    may_abandon: bool = True,
) -> Job[C]:
    return Job(name, label, due, work, abandon if may_abandon else None)


def abandon(act: Act, record: Record) -> None:
    record.workflow.abandon(act, CANCELLED, msg("The depository could not process it."))


def _prefetch_related(items: list[M]) -> list[M]:
    items = [unit_of_work.identity_map(item) for item in items]
    prefetch_kinds([item for item in items if isinstance(item, Record)])
    load_all(item for item in items if isinstance(item, Request))
    return items


def try_in_savepoint(work: Callable[[], object]) -> Exception | None:
    """Run `work`. If it fails, roll it back and return the exception."""
    is_optimistic = unit_of_work.require_current().is_optimistic
    try:
        with nullcontext() if is_optimistic else savepoint():
            work()
    except (Busy, *INFRASTRUCTURE_ERRORS):
        raise
    except Exception as error:
        if is_optimistic:
            raise RetryWithSavepoints from error
        return error
    return None


def describe_error(error: Exception) -> str:
    if isinstance(error, Refusal):
        return str(error.phrase)
    if isinstance(error, DataError | OverflowError):
        return str(msg("A figure is too large to be booked."))
    return sanitise_text(f"{type(error).__name__}: {error}")


def add_to_exception_queue(
    act: Act, job: Job[M] | SingleStepJob, item: M | None, error: Exception
) -> None:
    key, name = (str(item.pk), str(item)) if item else (str(act.day), str(act.day))
    log.error("%s set %s aside", job.name, name, exc_info=error)
    if KINDS[EXCEPTION_KIND].stored(PENDING, job=job.name, key=key).exists():
        return
    terms = {"job": job.name, "key": key, "item": name, "step": act.name, "moment": act.as_of}
    workflow = unit_of_work.get(Request, item.pk) if isinstance(item, Request | Record) else None
    if link := getattr(workflow or item, "link", None):
        terms |= {"route": link.route, "page": str(link.key)}
    originate(
        act.as_timetable(), KINDS[EXCEPTION_KIND], "ASIDE", cause=describe_error(error), **terms
    )
    if workflow:
        note = msg("The depository could not process it, and has sent it to the exception queue.")
        act.as_timetable().audit(workflow.subject, note)
