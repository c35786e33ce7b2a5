"""The recycling queue of transfers, loans and gross obligations that wait for a balance.

An item is tried when it becomes ready. If it is not covered, it queues against the position that it
lacks, and is tried again only when that has grown. Of all that can go, the oldest goes first.

An operation tries a limited number. The rest go to the backlog, which a worker continues in the
same order. Nothing takes from a position while something earlier in the backlog would change it.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from django.db.models import Exists, Model, OuterRef, QuerySet
from django_stubs_ext import StrOrPromise

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from depository import jobs
from depository.models import QueueTicket, Request
from depository.recycling import backlog, queue_index, work_limit
from depository.recycling.queue_index import Ticket
from ledger import reservations
from ledger.balances import PositionKey, free, free_balances
from ledger.journal import about_to_debit

M = TypeVar("M", bound=Model)
READ_AHEAD = 40
ITEM_TYPES: dict[str, "ItemType[Any]"] = {}
# The name of an operation that works through the backlog.
CONTINUATION = "continue_queue"
# Each with the moment at which it was woken.
WokenTickets = dict[Ticket, datetime]

about_to_debit.subscribe(backlog.refuse_queue_jumping)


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


def enqueue(item: Model) -> None:
    """Mark an item as possibly ready. It is tried before the operation ends."""
    unit_of_work.require_current().offered[type(item), item.pk] = None


@contextmanager
def deferred_to_backlog(act: Act) -> Iterator[None]:
    """Send the items enqueued in this block to the backlog, where they keep their turn and go
    within moments.

    This is for items that one party can put on others' balances, which its previews would otherwise
    reveal.

    It is for what one party may put on others' balances, which its previews would measure.
    """
    shared = unit_of_work.require_current()
    earlier, shared.offered = shared.offered, {}
    try:
        yield
    finally:
        offers, shared.offered = shared.offered, earlier
    if not work_limit.is_limited():
        shared.offered |= offers
    elif not shared.sandbox:
        for line in ITEM_TYPES.values():
            keys = [key for model, key in offers if model is line.model]
            for item in unit_of_work.load(line.model, keys).values():
                if line.is_ready(act, item):
                    backlog.add(line.ticket(item), act.as_of, act.actor.party, line.changes(item))


def must_queue(position: PositionKey) -> bool:
    """Whether an earlier item in the backlog has yet to be tried at this position."""
    return backlog.has_work_at([position])


class ReadyItem(NamedTuple):
    """What the backlog needs to know of an item that has become ready."""

    ticket: Ticket
    lane: str
    changes: list[PositionKey]


def enqueue_all_due(act: Act) -> None:
    """Enqueue every due item, at a time of day when items become ready."""
    if _many_are_due(act):
        defer_to_backlog(act, items_to_defer(act))
    else:
        for line in ITEM_TYPES.values():
            for item in line.due(act):
                enqueue(unit_of_work.identity_map(item))


def enqueue_skipped(act: Act) -> None:
    """Enqueue the items skipped because of reservations. Only items without a ticket are read."""
    for line in ITEM_TYPES.values():
        filed = QueueTicket.objects.filter(line=line.name).values_list("item")
        for item in _due_but(act, line, filed, backlog.items(line.name)):
            enqueue(unit_of_work.identity_map(item))
    wake_covered_positions()


def items_to_defer(act: Act) -> list[ReadyItem]:
    """When many items are due, list the ready ones that are not in the backlog yet. This needs no
    lock.

    Only a participant with a long queue gets its own lane, so nobody else's order changes.

    Only a participant's long queue stands apart, so it changes the order of nobody else's.
    """
    ready = [
        (line, item, line.ticket(item))
        for line in (ITEM_TYPES.values() if _many_are_due(act) else ())
        for item in _due_but(act, line, backlog.items(line.name).filter(woken_at=act.as_of))
        if line.is_ready(act, item)
    ]
    owners = backlog.owners({ticket.holder for _line, _item, ticket in ready})
    lanes = [
        backlog.SHARED_LANE if line.is_urgent_item(item) else owners[ticket.holder]
        for line, item, ticket in ready
    ]
    long = {lane for lane, length in Counter(lanes).items() if length > work_limit.MAX_TRIES}
    return [
        ReadyItem(ticket, lane if lane in long else backlog.SHARED_LANE, line.changes(item))
        for (line, item, ticket), lane in zip(ready, lanes, strict=True)
    ]


def defer_to_backlog(act: Act, offers: Iterable[ReadyItem]) -> None:
    for one in offers:
        backlog.add(one.ticket, act.as_of, one.lane, one.changes)


def _many_are_due(act: Act) -> bool:
    most = work_limit.MAX_TRIES
    counts = (line.due(act).order_by()[: most + 1].count() for line in ITEM_TYPES.values())
    return work_limit.is_limited() and sum(counts) > most


def _due_but(act: Act, line: ItemType[M], *known: QuerySet[Any, Any]) -> QuerySet[M]:
    # EXCEPT stays linear even when the planner does not know that a table has just grown.
    keys = line.due(act).order_by().values_list("pk").difference(*known)
    return line.due(act).filter(pk__any=[key for (key,) in keys])


def purge_ended(act: Act) -> None:
    """Delete the tickets of items that were cancelled or have lapsed."""
    for line in ITEM_TYPES.values():
        still_due = line.due(act).order_by().filter(pk=OuterRef("item"))
        QueueTicket.objects.filter(~Exists(still_due), line=line.name).delete()


def wake_covered_positions() -> None:
    """Wake every covered position after a cycle, which changes too many positions to list."""
    unit_of_work.require_current().grown_positions.update(queue_index.covered_positions())


def prefetch(positions: Collection[PositionKey]) -> None:
    free_balances(positions)
    queue_index.load(positions)


def recycle(act: Act) -> None:
    shared = unit_of_work.require_current()
    work_limit.top_up()
    while shared.grown_positions or shared.offered:
        woken, offered = _gather()
        _work_through(act, dict.fromkeys(woken, act.as_of), offered)
        if act.name == Time.CUT_OFF and backlog.may_have_grown():
            _finish_urgent(act)


def continue_backlog(act: Act, lane: str = "") -> None:
    _work_through(act, backlog.pop_lane(lane or backlog.next_lane()), [])


def catch_up(act: Act) -> None:
    """Before a cycle or the cut-off, try every urgent item and give each lane one turn."""
    if work_limit.is_limited():
        _finish_urgent(act)
        for lane in backlog.lanes():
            work_limit.renew()
            continue_backlog(act, lane)
    work_limit.renew()


def lanes_feeding(act: Act, deliveries: Iterable[PositionKey]) -> list[str]:
    """The lanes that may yet cover or debit one of these positions, or an urgent item's."""
    return backlog.lanes_at(_DependencyGraph(act).upstream([*deliveries, *_urgent_sources(act)]))


def _finish_urgent(act: Act) -> None:
    """Try urgent items in one round with all that may cover them or take their cover, as a replay
    would.
    """
    if backlog.exists() and (sources := _urgent_sources(act)):
        pressed = _DependencyGraph(act).upstream(sources)
        _work_through(act, backlog.pop_at(pressed), [], pressed)


def _urgent_sources(act: Act) -> list[PositionKey]:
    return [
        source
        for line in ITEM_TYPES.values()
        for item in filter(line.is_urgent_item, line.due(act) if line.is_urgent else ())
        for source in line.sources(item)
    ]


class _DependencyGraph:
    """Which positions the due items may feed from which others. It is loaded on first use."""

    def __init__(self, act: Act) -> None:
        self.act = act
        self._contested: dict[tuple[str, PositionKey], set[PositionKey]] = {}

    @cached_property
    def feeders(self) -> dict[PositionKey, list[PositionKey]]:
        found = defaultdict(list)
        for line in ITEM_TYPES.values():
            with unit_of_work.without_flush():
                for source, target in line.routes(line.due(self.act).order_by()):
                    found[target].append(source)
        return found

    def upstream(self, positions: Iterable[PositionKey]) -> set[PositionKey]:
        """These positions, and all from which securities may reach them."""
        found, reached = list(positions), set()
        while found:
            if (position := found.pop()) not in reached:
                reached.add(position)
                found += self.feeders.get(position, ())
        return reached

    def contested(self, line: ItemType[Any], position: PositionKey) -> set[PositionKey]:
        """The position, and all where the backlog could cover another item that would debit it."""
        if (key := (line.name, position)) not in self._contested:
            with unit_of_work.without_flush():
                others = line.also_awaited(self.act, position)
            self._contested[key] = self.upstream([position, *others]) if others else {position}
        return self._contested[key]


# The rows of a file share one graph, so that a long queue is not read for each row.
_graphs: WeakKeyDictionary[unit_of_work.UnitOfWork, _DependencyGraph] = WeakKeyDictionary()


def _work_through(
    act: Act, woken: WokenTickets, offered: list[Ticket], pressed: Collection[PositionKey] = ()
) -> None:
    if (woken or offered) and jobs.try_in_savepoint(_Round(act, woken, offered, pressed).run):
        work_limit.renew()
        _Round(act, woken, offered, pressed).run_one_by_one()


def _gather() -> tuple[list[Ticket], list[Ticket]]:
    """The first covered ticket at each position that has grown, and those that are newly ready."""
    shared = unit_of_work.require_current()
    grown_positions, shared.grown_positions = shared.grown_positions, set()
    offers, shared.offered = shared.offered, {}
    queue_index.load(grown_positions)
    awaited = [position for position in grown_positions if queue_index.has_tickets_at(position)]
    balances = free_balances(awaited).items() if awaited else ()
    woken = [
        first for key, balance in balances if (first := queue_index.first_covered(key, balance))
    ]
    offered: list[Ticket] = []
    for line in ITEM_TYPES.values() if offers else ():
        if keys := [key for model, key in offers if model is line.model]:
            items = list(unit_of_work.load(line.model, keys).values())
            line.prefetch(items)
            offered += map(line.ticket, items)
    return woken, offered


class _Round:
    """One pass over the queue.

    Each position has one ticket in the heap, which brings in the next, so the work is linear.
    """

    def __init__(
        self, act: Act, woken: WokenTickets, offered: list[Ticket], pressed: Collection[PositionKey]
    ) -> None:
        # Items that change a `pressed` position go now, within the work limit of a cycle.
        self.act, self.pressed = act, pressed
        # When the current ticket was woken. The tickets that it wakes inherit this time.
        self.moment = act.as_of
        self.heap: list[tuple[datetime, Ticket]] = []
        self.in_heap: dict[Ticket, datetime] = {}
        # These are the operation's own input, so they do not count towards its work limit.
        self.offered: set[Ticket] = set()
        self.done: dict[str, list[Model]] = defaultdict(list)
        self.uncovered: dict[str, list[Model]] = defaultdict(list)
        for ticket, moment in woken.items():
            self._push(moment, ticket)
        self._add([], offered)

    def run(self) -> None:
        for ticket in self._turns():
            self._try(ticket)
        self._tell()

    def run_one_by_one(self) -> None:
        """After the round has failed, find the failing item and put it in the exception queue."""
        for ticket in self._turns():
            if error := jobs.try_in_savepoint(partial(self._try_and_tell, ticket)):
                self.done.clear()
                self.uncovered.clear()
                line = ITEM_TYPES[ticket.line]
                jobs.add_to_exception_queue(
                    self.act, line.job, unit_of_work.get(line.model, ticket.item), error
                )

    def _add(self, woken: list[Ticket], offered: list[Ticket]) -> None:
        self.offered.update(offered)
        for ticket in (*woken, *offered):
            self._push(self.moment, ticket)

    def _push(self, moment: datetime, ticket: Ticket) -> None:
        if moment < self.in_heap.get(ticket, backlog.NEVER):
            self.in_heap[ticket] = moment
            heapq.heappush(self.heap, (moment, ticket))

    def _turns(self) -> Iterator[Ticket]:
        while self.heap:
            moment, ticket = heapq.heappop(self.heap)
            if self.in_heap.get(ticket) != moment:
                continue  # The ticket was also pushed with an earlier time.
            self.moment = self.in_heap.pop(ticket)
            if ticket not in self.offered:
                self._read_ahead(ticket)
            item = self._item(ticket)
            if self._is_deferred(ticket, item):
                continue
            if item:
                yield ticket
            self._add(*_gather())
            if ticket.size:
                balance = free(*ticket.position)
                following = queue_index.first_covered(ticket.position, balance, ticket.place)
                self._add([following] if following else [], [])

    def _is_deferred(self, ticket: Ticket, item: Model | None) -> bool:
        """Move the ticket to the backlog if it must wait there, or else count its try."""
        line, is_free = ITEM_TYPES[ticket.line], ticket in self.offered
        changes = line.changes(item) if item else []
        if any(position in self.pressed for position in (ticket.position, *changes)):
            is_urgent = item and line.is_urgent_item(item)
            if is_urgent or work_limit.spend_in_a_cycle(backlog.owner(ticket.holder)):
                return False
        is_spent = not is_free and work_limit.is_exhausted()
        if not (is_free or is_spent):
            work_limit.spend()
        if ahead := self._ahead_of(ticket, item) if item else None:
            lane = ahead.lane  # In any other lane, it would be popped and put back at every turn.
        elif not is_spent:
            return False
        elif item and line.is_urgent_item(item):
            lane = backlog.SHARED_LANE
        else:
            lane = backlog.owner(ticket.holder)
        backlog.add(ticket, self.moment, lane, changes)
        return True

    def _ahead_of(self, ticket: Ticket, item: Model) -> backlog.BacklogPlace | None:
        if not backlog.is_in_use():
            return None
        line = ITEM_TYPES[ticket.line]
        graph = _graphs.setdefault(unit_of_work.require_current(), _DependencyGraph(self.act))
        positions = {key for one in line.sources(item) for key in graph.contested(line, one)}
        return backlog.ahead_of(self.moment, ticket.place, positions)

    def _item(self, ticket: Ticket) -> Model | None:
        line = ITEM_TYPES[ticket.line]
        if ticket.size and free(*ticket.position) < ticket.size:
            return None  # An older item has taken the balance.
        if str(ticket.item) in line.job.set_aside():
            return None
        item = unit_of_work.load(line.model, [ticket.item]).get(ticket.item)
        # A file that is about to act on its request enqueues it again afterwards.
        request = Request(pk=getattr(item, "request_id", None))
        if request.pk and reservations.is_reserved(request.subject):
            queue_index.remove(ticket)
            return None
        return item

    def _read_ahead(self, ticket: Ticket) -> None:
        """The longer a round goes on, the more of what may come next is loaded at once."""
        if (ticket.line, ticket.item) in (read := unit_of_work.cache_for(_Round)):
            return
        most = min(4 * len(read), READ_AHEAD)
        keys = defaultdict(list)
        coming = [one for _moment, one in heapq.nsmallest(most, self.heap[:1024])]
        for one in (ticket, *queue_index.tickets_behind(ticket, most), *coming):
            read[one.line, one.item] = None
            keys[one.line].append(one.item)
        for name, some in keys.items():
            ITEM_TYPES[name].prefetch(
                list(unit_of_work.load(ITEM_TYPES[name].model, some).values())
            )

    def _try(self, ticket: Ticket) -> None:
        line = ITEM_TYPES[ticket.line]
        item = unit_of_work.get(line.model, ticket.item)
        if line.try_one(self.act, item, ticket, self.uncovered[line.name], self.moment):
            self.done[line.name].append(item)

    def _try_and_tell(self, ticket: Ticket) -> None:
        self._try(ticket)
        self._tell()

    def _tell(self) -> None:
        for name, items in self.done.items():
            ITEM_TYPES[name].finish(self.act, items)
        for name, items in self.uncovered.items():
            ITEM_TYPES[name].missed(self.act, items)
        self.done.clear()
        self.uncovered.clear()
