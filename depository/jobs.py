"""The timetable's work, item by item. An item that fails is set aside, and the step goes on."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from django.db import DataError
from django.db.models import Model, QuerySet
from django_stubs_ext import StrOrPromise

from core import batch
from core.acts import Act, MustUndo, savepoint
from core.database import NOT_A_ROWS_FAULT
from core.fields import quotable
from core.phrases import say
from core.refusals import Busy, NotAllowed, Refusal
from depository.models import Contract, Request
from depository.requests.intake import originate
from depository.requests.kinds import CANCELLED, KINDS, PENDING, load, load_all, load_papers
from ledger.models import Entry

log = logging.getLogger(__name__)

M = TypeVar("M", bound=Model)
C = TypeVar("C", bound=Contract)
JOBS: dict[str, "Job[Any] | WholeJob"] = {}
SET_ASIDE = "set_aside"


@dataclass(frozen=True)
class Job(Generic[M]):
    # Stored with what is set aside, so it must not change.
    name: str
    label: StrOrPromise
    due: Callable[[Act], QuerySet[M]]
    work: Callable[[Act, M], object]
    # Ends an item that staff give up on. Without it, the item is left to its next turn.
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
            for item in _with_what_they_name(some):
                self.work(act, item)

        # One savepoint serves for all. Only when that fails is each read afresh and tried alone.
        if not items or not attempt(lambda: work_on(items)):
            return
        for item in items:
            if error := attempt(lambda item=item: self.retry(act, str(item.pk))):  # type: ignore[misc]
                put_aside(act, self, item, error)

    def set_aside(self) -> set[str]:
        return keys_set_aside(self.name)

    def is_due(self, act: Act, key: str) -> bool:
        return self.due(act).filter(pk=key).exists()

    def retry(self, act: Act, key: str) -> None:
        for item in self.due(act).filter(pk=key):
            self.work(act, batch.known(item))

    def cancel(self, act: Act, key: str) -> None:
        if self.give_up:
            for item in self.due(act).filter(pk=key):
                self.give_up(act, batch.known(item))


@dataclass(frozen=True)
class WholeJob:
    """Work that has no items: it is done, or set aside, as one."""

    name: str
    label: StrOrPromise
    work: Callable[[Act], object]
    # Whether it writes down how the books stand, which cannot be made up for once they move.
    is_snapshot: bool = False

    def __post_init__(self) -> None:
        JOBS[self.name] = self

    def __call__(self, act: Act) -> None:
        if error := attempt(lambda: self.work(act)):
            put_aside(act, self, None, error)

    def is_due(self, act: Act, key: str) -> bool:
        return True

    def retry(self, act: Act, key: str) -> None:
        if self.is_snapshot and Entry.objects.filter(at__gt=act.set_aside_at or act.at).exists():
            raise NotAllowed("The books have moved since, so its figures would be wrong.")
        self.work(act)

    def cancel(self, act: Act, key: str) -> None:
        """There is nothing to end: it is only left undone."""


def keys_set_aside(job: str) -> set[str]:
    def find() -> set[str]:
        waiting = KINDS[SET_ASIDE].stored(PENDING).values_list("data", flat=True)
        with batch.unflushed():  # A request of this kind is written as soon as it is saved.
            everything = batch.remembered(SET_ASIDE, None, lambda: list(waiting))
        return {data["key"] for data in everything if data["job"] == job}

    return batch.remembered(SET_ASIDE, job, find)


def on_requests(
    name: str,
    label: StrOrPromise,
    due: Callable[[Act], QuerySet[Request]],
    work: Callable[[Any, Act], object],
    *,
    may_abandon: bool = True,
) -> Job[Request]:
    def end(act: Act, row: Request) -> None:
        load(row).abandon(act, CANCELLED, say("The depository could not process it."))

    return Job(
        name, label, due, lambda act, row: work(load(row), act), end if may_abandon else None
    )


def on_contracts(
    name: str,
    label: StrOrPromise,
    due: Callable[[Act], QuerySet[C]],
    work: Callable[[Act, C], object],
    *,
    may_abandon: bool = True,
) -> Job[C]:
    return Job(name, label, due, work, abandon if may_abandon else None)


def abandon(act: Act, contract: Contract) -> None:
    contract.paper.abandon(act, CANCELLED, say("The depository could not process it."))


def _with_what_they_name(items: list[M]) -> list[M]:
    items = [batch.known(item) for item in items]
    load_papers([item for item in items if isinstance(item, Contract)])
    load_all(item for item in items if isinstance(item, Request))
    return items


def attempt(work: Callable[[], object]) -> Exception | None:
    """What went wrong, once all that it did is undone."""
    is_hopeful = batch.required().is_hopeful
    try:
        with nullcontext() if is_hopeful else savepoint():
            work()
    except (Busy, *NOT_A_ROWS_FAULT):
        raise
    except Exception as error:
        if is_hopeful:
            raise MustUndo from error
        return error
    return None


def cause_of(error: Exception) -> str:
    if isinstance(error, Refusal):
        return str(error.phrase)
    if isinstance(error, DataError | OverflowError):
        return str(say("A figure is too large for the books."))
    return quotable(f"{type(error).__name__}: {error}")


def put_aside(act: Act, job: Job[Any] | WholeJob, item: Model | None, error: Exception) -> None:
    key, name = (str(item.pk), str(item)) if item else (str(act.day), str(act.day))
    log.error("%s set %s aside", job.name, name, exc_info=error)
    if KINDS[SET_ASIDE].stored(PENDING, job=job.name, key=key).exists():
        return
    terms = {"job": job.name, "key": key, "item": name, "step": act.name, "moment": act.as_of}
    paper = batch.get(Request, item.pk) if isinstance(item, Request | Contract) else None
    if link := getattr(paper or item, "link", None):
        terms |= {"route": link.route, "page": str(link.key)}
    originate(act.by_the_timetable(), KINDS[SET_ASIDE], "ASIDE", cause=cause_of(error), **terms)
    if paper:
        note = say("The depository could not process it, and has set it aside for its staff.")
        act.by_the_timetable().record(paper.subject, note)
