"""One pass over the recycling queue: tries items oldest first, and whatever each one wakes."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime
from functools import partial
from weakref import WeakKeyDictionary

from django.db.models import Model

from core import unit_of_work
from core.acts import Act
from depository import jobs
from depository.models import Request
from depository.recycling import backlog, queue_index, work_limit
from depository.recycling.dependencies import DependencyGraph
from depository.recycling.item_types import ITEM_TYPES
from depository.recycling.queue_index import Ticket
from ledger import reservations
from ledger.balances import PositionKey, free, free_balances

READ_AHEAD = 40
# Each with the moment at which it was woken.
WokenTickets = dict[Ticket, datetime]
# The rows of a file share one graph, so that a long queue is not read for each row.
_graphs: WeakKeyDictionary[unit_of_work.UnitOfWork, DependencyGraph] = WeakKeyDictionary()


def work_through(
    act: Act, woken: WokenTickets, offered: list[Ticket], pressed: Collection[PositionKey] = ()
) -> None:
    if (woken or offered) and jobs.try_in_savepoint(_Round(act, woken, offered, pressed).run):
        work_limit.renew()
        _Round(act, woken, offered, pressed).run_one_by_one()


def gather() -> tuple[list[Ticket], list[Ticket]]:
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
            self._add(*gather())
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
        graph = _graphs.setdefault(unit_of_work.require_current(), DependencyGraph(self.act))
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
