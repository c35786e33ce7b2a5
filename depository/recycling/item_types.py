"""`ItemType`, by which an app tells the recycling queue how to try its transfers or obligations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Generic, TypeVar

from django.db.models import Model, QuerySet
from django_stubs_ext import StrOrPromise

from core.acts import Act
from core.clock import day_of
from depository import jobs
from depository.recycling import queue_index
from depository.recycling.queue_index import Ticket
from ledger.balances import PositionKey

M = TypeVar("M", bound=Model)
ITEM_TYPES: dict[str, "ItemType[Any]"] = {}
# The name of an operation that works through the backlog.
CONTINUATION = "continue_queue"


@dataclass(frozen=True)
class ItemType(Generic[M]):
    """A type of item in the queue, with the functions that the queue calls on it."""

    # The name is stored, and breaks ties between items of equal age.
    name: str
    label: StrOrPromise
    model: type[M]
    # The items that may be ready today, and whether an item is ready now, ignoring its cover.
    due: Callable[[Act], QuerySet[M]]
    is_ready: Callable[[Act, M], bool]
    # An item's rank and age.
    place: Callable[[M], tuple[int, datetime]]
    # The positions that an item debits. There is at least one.
    sources: Callable[[M], list[PositionKey]]
    # The positions that an item credits.
    targets: Callable[[M], list[PositionKey]]
    # The (debited, credited) pairs of securities positions for these items.
    routes: Callable[[QuerySet[M]], Iterable[tuple[PositionKey, PositionKey]]]
    # A position in which an item is short, and how much the item needs there.
    lack: Callable[[Act, M], tuple[PositionKey, int] | None]
    carry_out: Callable[[Act, M], object]
    give_up: Callable[[Act, M], object]
    # Called before and after a round's items of this type, to load their data and to announce them.
    prefetch: Callable[[list[M]], object]
    finish: Callable[[Act, list[M]], object] = lambda act, done: None
    # Called after a round with the items found uncovered. Some may have settled since.
    missed: Callable[[Act, list[M]], object] = lambda act, uncovered: None
    # Whether an item must be tried before a cycle or the cut-off, regardless of the work limit.
    is_urgent: Callable[[M], bool] | None = None
    # For items that need two assets: the other positions awaited by items that need this position.
    also_awaited: Callable[[Act, PositionKey], list[PositionKey]] = lambda act, position: []

    def __post_init__(self) -> None:
        ITEM_TYPES[self.name] = self
        # Registers the job now, for items that entered the exception queue before this process
        # began.
        assert self.job

    @cached_property
    def job(self) -> jobs.Job[M]:
        return jobs.Job(self.name, self.label, self.due, self._try_alone, self.give_up)

    def ticket(self, item: M) -> Ticket:
        """The ticket of an item that has just become ready, and has not been checked for cover."""
        return Ticket(*self.place(item), self.name, item.pk, *self.sources(item)[0])

    def is_urgent_item(self, item: M) -> bool:
        return bool(self.is_urgent and self.is_urgent(item))

    def changes(self, item: M) -> list[PositionKey]:
        return [*self.sources(item), *self.targets(item)]

    def try_one(
        self,
        act: Act,
        item: M,
        ticket: Ticket,
        uncovered: list[M],
        woken_at: datetime | None = None,
    ) -> bool:
        """Carry out the item, or queue it against the position it lacks and add it
        to `uncovered`.
        """
        if ticket.size:
            queue_index.remove(ticket)
        # An item that was woken within its time window may still go after the window has closed.
        is_late = woken_at and woken_at < act.as_of and day_of(woken_at) == act.day
        was_ready = is_late and self.is_ready(
            Act.of(act.actor, act.at, woken_at, CONTINUATION), item
        )
        if not (was_ready or self.is_ready(act, item)):
            return False
        if lack := self.lack(act, item):
            (holder, asset), size = lack
            queue_index.add(Ticket(*self.place(item), self.name, item.pk, holder, asset, size))
            uncovered.append(item)
            return False
        self.carry_out(act, item)
        return True

    def _try_alone(self, act: Act, item: M) -> None:
        uncovered: list[M] = []
        if self.try_one(act, item, self.ticket(item), uncovered):
            self.finish(act, [item])
        self.missed(act, uncovered)
