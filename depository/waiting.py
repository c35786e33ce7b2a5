"""The one queue of all that waits for a balance: transfers, loans and gross obligations.

An item is tried when it becomes ready. If it is not covered, it is filed under the position that
it lacks, and is tried again only when that has grown. Of all that can go, the oldest goes first.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, Generic, TypeVar

from django.db.models import Model, QuerySet
from django_stubs_ext import StrOrPromise

from core import batch
from core.acts import Act
from depository import jobs, waits
from depository.waits import Ticket
from ledger.balances import Key, free, free_balances

M = TypeVar("M", bound=Model)
LINES: dict[str, "Line[Any]"] = {}


@dataclass(frozen=True)
class Line(Generic[M]):
    """One sort of item in the queue."""

    # It is stored, and at equal ages it orders the lines.
    name: str
    label: StrOrPromise
    model: type[M]
    # All that may be ready today, and whether one is at this moment, cover apart.
    due: Callable[[Act], QuerySet[M]]
    is_ready: Callable[[Act, M], bool]
    # Its rank and its age.
    place: Callable[[M], tuple[int, datetime]]
    # A position in which it has too little, and how much it needs there.
    lack: Callable[[Act, M], tuple[Key, int] | None]
    carry_out: Callable[[Act, M], object]
    give_up: Callable[[Act, M], object]
    # Before and after a round's items of this line: load what they need, and tell of them.
    prefetch: Callable[[list[M]], object]
    finish: Callable[[Act, list[M]], object] = lambda act, done: None
    # After a round, for those that were tried in it and not covered. Some may have gone since.
    missed: Callable[[Act, list[M]], object] = lambda act, uncovered: None

    def __post_init__(self) -> None:
        LINES[self.name] = self
        assert self.job  # Registered now, for whatever was set aside before this process began.

    @cached_property
    def job(self) -> jobs.Job[M]:
        return jobs.Job(self.name, self.label, self.due, self._try_alone, self.give_up)

    def ticket(self, item: M) -> Ticket:
        return Ticket(*self.place(item), self.name, item.pk)

    def try_one(self, act: Act, item: M, ticket: Ticket, uncovered: list[M]) -> bool:
        """Carry it out, or file it under what it lacks and add it to the uncovered."""
        if ticket.holder:
            waits.remove(ticket)
        if not self.is_ready(act, item):
            return False
        if lack := self.lack(act, item):
            (holder, asset), size = lack
            waits.add(Ticket(*self.place(item), self.name, item.pk, holder, asset, size))
            uncovered.append(item)
            return False
        self.carry_out(act, item)
        return True

    def _try_alone(self, act: Act, item: M) -> None:
        uncovered: list[M] = []
        if self.try_one(act, item, self.ticket(item), uncovered):
            self.finish(act, [item])
        self.missed(act, uncovered)


def offer(item: Model) -> None:
    """It may have become ready. It is tried before the operation ends."""
    batch.required().offered[type(item), item.pk] = None


def offer_all_due(act: Act) -> None:
    """For a moment at which things become ready by the clock."""
    for line in LINES.values():
        for item in line.due(act):
            offer(batch.known(item))


def look_at_every_position() -> None:
    """For a cycle, which moves too many positions to name them."""
    batch.required().grown.update(waits.covered_positions())


def prefetch(positions: Collection[Key]) -> None:
    free_balances(positions)
    waits.load(positions)


def try_waiting(act: Act) -> None:
    shared = batch.required()
    while shared.grown or shared.offered:
        if not (queue := _gather()):
            return
        if jobs.attempt(partial(_run, act, list(queue))):
            _run_carefully(act, queue)


def _gather() -> list[Ticket]:
    """The tickets that what has just happened gives a chance."""
    shared, tickets = batch.required(), []
    grown, shared.grown = shared.grown, set()
    offered, shared.offered = shared.offered, {}
    waits.load(grown)
    awaited = [position for position in grown if waits.anyone_at(position)]
    for position, balance in free_balances(awaited).items() if awaited else ():
        woken = sorted(waits.within(position, balance))
        totals = accumulate(ticket.size for ticket in woken)
        _load([ticket for ticket, total in zip(woken, totals, strict=True) if total <= balance])
        tickets += woken
    for line in LINES.values() if offered else ():
        if keys := [key for model, key in offered if model is line.model]:
            items = list(batch.load(line.model, keys).values())
            line.prefetch(items)
            tickets += map(line.ticket, items)
    return sorted(tickets)


def _load(tickets: Iterable[Ticket]) -> None:
    by_line = defaultdict(list)
    for ticket in tickets:
        by_line[ticket.line].append(ticket.item)
    for name, keys in by_line.items():
        LINES[name].prefetch(list(batch.load(LINES[name].model, keys).values()))


def _run(act: Act, queue: list[Ticket]) -> None:
    done = defaultdict(list)
    uncovered: dict[str, list[Model]] = defaultdict(list)
    while queue:
        ticket = heapq.heappop(queue)
        if item := _try(act, ticket, uncovered[ticket.line]):
            done[ticket.line].append(item)
            for woken in _gather():
                heapq.heappush(queue, woken)
    for name, items in done.items():
        LINES[name].finish(act, items)
    for name, items in uncovered.items():
        LINES[name].missed(act, items)


def _try(act: Act, ticket: Ticket, uncovered: list[Model]) -> Model | None:
    line = LINES[ticket.line]
    if ticket.holder and free(ticket.holder, ticket.asset) < ticket.size:
        return None  # An older one has taken it.
    if str(ticket.item) in line.job.set_aside():
        return None
    item = batch.load(line.model, [ticket.item]).get(ticket.item)
    return item if item and line.try_one(act, item, ticket, uncovered) else None


def _run_carefully(act: Act, queue: list[Ticket]) -> None:
    """Something in the round has failed: find it, and set it aside."""

    def alone(ticket: Ticket) -> None:
        uncovered: list[Model] = []
        if item := _try(act, ticket, uncovered):
            LINES[ticket.line].finish(act, [item])
        LINES[ticket.line].missed(act, uncovered)

    for ticket in queue:
        if error := jobs.attempt(partial(alone, ticket)):
            line = LINES[ticket.line]
            jobs.put_aside(act, line.job, batch.get(line.model, ticket.item), error)
