"""The one queue of all that waits for a balance: transfers, loans and gross obligations.

An item is tried when it becomes ready. If it is not covered, it is filed under the position that
it lacks, and is tried again only when that has grown. Of all that can go, the oldest goes first.

An operation tries only so many. The rest go to the backlog, which a worker continues in the same
order. Nothing takes from a position while something earlier in the backlog would change it.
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

from core import batch
from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from depository import allowance, backlog, jobs, waits
from depository.models import Request, Wait
from depository.waits import Ticket
from ledger import reservations
from ledger.balances import Key, free, free_balances
from ledger.journal import about_to_debit

M = TypeVar("M", bound=Model)
READ_AHEAD = 40
LINES: dict[str, "Line[Any]"] = {}
# The name of an operation that works through the backlog.
CONTINUATION = "continue_queue"
# Each with the moment at which it was woken.
Woken = dict[Ticket, datetime]

about_to_debit.is_followed_by(backlog.keep_its_turn)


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
    # The positions that it takes from. There is at least one.
    sources: Callable[[M], list[Key]]
    # Those that it adds to.
    targets: Callable[[M], list[Key]]
    # For these items: each position of securities that they take from, with one that they add to.
    routes: Callable[[QuerySet[M]], Iterable[tuple[Key, Key]]]
    # A position in which it has too little, and how much it needs there.
    lack: Callable[[Act, M], tuple[Key, int] | None]
    carry_out: Callable[[Act, M], object]
    give_up: Callable[[Act, M], object]
    # Before and after a round's items of this line: load what they need, and tell of them.
    prefetch: Callable[[list[M]], object]
    finish: Callable[[Act, list[M]], object] = lambda act, done: None
    # After a round, for those that were tried in it and not covered. Some may have gone since.
    missed: Callable[[Act, list[M]], object] = lambda act, uncovered: None
    # If it has one: whether an item must go before a cycle or the cut-off, however many there are.
    is_pressing: Callable[[M], bool] | None = None
    # For items that need two things: the other positions that those which need this one await.
    also_awaited: Callable[[Act, Key], list[Key]] = lambda act, position: []

    def __post_init__(self) -> None:
        LINES[self.name] = self
        assert self.job  # Registered now, for whatever was set aside before this process began.

    @cached_property
    def job(self) -> jobs.Job[M]:
        return jobs.Job(self.name, self.label, self.due, self._try_alone, self.give_up)

    def ticket(self, item: M) -> Ticket:
        """For an item that has just become ready, which no balance has been asked to cover."""
        return Ticket(*self.place(item), self.name, item.pk, *self.sources(item)[0])

    def presses(self, item: M) -> bool:
        return bool(self.is_pressing and self.is_pressing(item))

    def changes(self, item: M) -> list[Key]:
        return [*self.sources(item), *self.targets(item)]

    def try_one(
        self,
        act: Act,
        item: M,
        ticket: Ticket,
        uncovered: list[M],
        woken_at: datetime | None = None,
    ) -> bool:
        """Carry it out, or file it under what it lacks and add it to the uncovered."""
        if ticket.size:
            waits.remove(ticket)
        # One that was woken within its window may still go after that has closed.
        is_late = woken_at and woken_at < act.as_of and day_of(woken_at) == act.day
        was_ready = is_late and self.is_ready(
            Act.of(act.actor, act.at, woken_at, CONTINUATION), item
        )
        if not (was_ready or self.is_ready(act, item)):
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


@contextmanager
def tried_afterwards(act: Act) -> Iterator[None]:
    """What is offered inside keeps its turn in the backlog, and goes within moments.

    It is for what one party may put on others' balances, which its previews would measure.
    """
    shared = batch.required()
    earlier, shared.offered = shared.offered, {}
    try:
        yield
    finally:
        offers, shared.offered = shared.offered, earlier
    if not allowance.is_limited():
        shared.offered |= offers
    elif not shared.sandbox:
        for line in LINES.values():
            keys = [key for model, key in offers if model is line.model]
            for item in batch.load(line.model, keys).values():
                if line.is_ready(act, item):
                    backlog.add(line.ticket(item), act.as_of, act.actor.party, line.changes(item))


def must_queue(position: Key) -> bool:
    """Whether something that waited has yet to have its turn at it."""
    return backlog.is_at([position])


class Offer(NamedTuple):
    """What the backlog needs to know of an item that has become ready."""

    ticket: Ticket
    lane: str
    changes: list[Key]


def offer_all_due(act: Act) -> None:
    """For a moment at which things become ready by the clock."""
    if _many_are_due(act):
        put_off(act, long_offers(act))
    else:
        for line in LINES.values():
            for item in line.due(act):
                offer(batch.known(item))


def offer_passed_over(act: Act) -> None:
    """After reservations. It reads only what has no ticket, however much else waits."""
    for line in LINES.values():
        filed = Wait.objects.filter(line=line.name).values_list("item")
        for item in _due_but(act, line, filed, backlog.items(line.name)):
            offer(batch.known(item))
    look_at_every_position()


def long_offers(act: Act) -> list[Offer]:
    """If many are due: those that are ready, and not yet put off. It needs no lock.

    Only a participant's long queue stands apart, so it changes the order of nobody else's.
    """
    ready = [
        (line, item, line.ticket(item))
        for line in (LINES.values() if _many_are_due(act) else ())
        for item in _due_but(act, line, backlog.items(line.name).filter(woken_at=act.as_of))
        if line.is_ready(act, item)
    ]
    owners = backlog.owners({ticket.holder for _line, _item, ticket in ready})
    lanes = [
        backlog.SHARED_LANE if line.presses(item) else owners[ticket.holder]
        for line, item, ticket in ready
    ]
    long = {lane for lane, length in Counter(lanes).items() if length > allowance.MOST_TRIES}
    return [
        Offer(ticket, lane if lane in long else backlog.SHARED_LANE, line.changes(item))
        for (line, item, ticket), lane in zip(ready, lanes, strict=True)
    ]


def put_off(act: Act, offers: Iterable[Offer]) -> None:
    for one in offers:
        backlog.add(one.ticket, act.as_of, one.lane, one.changes)


def _many_are_due(act: Act) -> bool:
    most = allowance.MOST_TRIES
    counts = (line.due(act).order_by()[: most + 1].count() for line in LINES.values())
    return allowance.is_limited() and sum(counts) > most


def _due_but(act: Act, line: Line[M], *known: QuerySet[Any, Any]) -> QuerySet[M]:
    # EXCEPT stays linear even when the planner does not know that a table has just grown.
    keys = line.due(act).order_by().values_list("pk").difference(*known)
    return line.due(act).filter(pk__any=[key for (key,) in keys])


def forget_ended(act: Act) -> None:
    """A ticket outlives an item that was cancelled or has lapsed."""
    for line in LINES.values():
        still_due = line.due(act).order_by().filter(pk=OuterRef("item"))
        Wait.objects.filter(~Exists(still_due), line=line.name).delete()


def look_at_every_position() -> None:
    """For a cycle, which moves too many positions to name them."""
    batch.required().grown.update(waits.covered_positions())


def prefetch(positions: Collection[Key]) -> None:
    free_balances(positions)
    waits.load(positions)


def try_waiting(act: Act) -> None:
    shared = batch.required()
    allowance.earn()
    while shared.grown or shared.offered:
        woken, offered = _gather()
        _work_through(act, dict.fromkeys(woken, act.as_of), offered)
        if act.name == Time.CUT_OFF and backlog.may_have_grown():
            _finish_pressing(act)


def continue_backlog(act: Act, lane: str = "") -> None:
    _work_through(act, backlog.take(lane or backlog.whose_turn()), [])


def catch_up(act: Act) -> None:
    """For a cycle or the cut-off: all that is pressing goes, and each lane has a turn."""
    if allowance.is_limited():
        _finish_pressing(act)
        for lane in backlog.lanes():
            allowance.renew()
            continue_backlog(act, lane)
    allowance.renew()


def lanes_feeding(act: Act, deliveries: Iterable[Key]) -> list[str]:
    """Those that may yet cover, or take from, one of these positions or a pressing item."""
    return backlog.lanes_at(_Outlook(act).upstream([*deliveries, *_pressed_sources(act)]))


def _finish_pressing(act: Act) -> None:
    """With all that may bring it cover or take that first, in one round, as a replay would."""
    if backlog.exists() and (sources := _pressed_sources(act)):
        pressed = _Outlook(act).upstream(sources)
        _work_through(act, backlog.take_at(pressed), [], pressed)


def _pressed_sources(act: Act) -> list[Key]:
    return [
        source
        for line in LINES.values()
        for item in filter(line.presses, line.due(act) if line.is_pressing else ())
        for source in line.sources(item)
    ]


class _Outlook:
    """What all that is due might set off. It is read once, when it is first needed."""

    def __init__(self, act: Act) -> None:
        self.act = act
        self._contested: dict[tuple[str, Key], set[Key]] = {}

    @cached_property
    def feeders(self) -> dict[Key, list[Key]]:
        found = defaultdict(list)
        for line in LINES.values():
            with batch.unflushed():
                for source, target in line.routes(line.due(self.act).order_by()):
                    found[target].append(source)
        return found

    def upstream(self, positions: Iterable[Key]) -> set[Key]:
        """These, and all from which something may reach them."""
        found, reached = list(positions), set()
        while found:
            if (position := found.pop()) not in reached:
                reached.add(position)
                found += self.feeders.get(position, ())
        return reached

    def contested(self, line: Line[Any], position: Key) -> set[Key]:
        """It, and wherever the backlog could cover another item that would take from it."""
        if (key := (line.name, position)) not in self._contested:
            with batch.unflushed():
                others = line.also_awaited(self.act, position)
            self._contested[key] = self.upstream([position, *others]) if others else {position}
        return self._contested[key]


# The rows of a file share one, so that a long queue is not read for each.
_outlooks: WeakKeyDictionary[batch.Batch, _Outlook] = WeakKeyDictionary()


def _work_through(
    act: Act, woken: Woken, offered: list[Ticket], pressed: Collection[Key] = ()
) -> None:
    if (woken or offered) and jobs.attempt(_Round(act, woken, offered, pressed).run):
        allowance.renew()
        _Round(act, woken, offered, pressed).run_carefully()


def _gather() -> tuple[list[Ticket], list[Ticket]]:
    """The first covered ticket at each position that has grown, and those that are newly ready."""
    shared = batch.required()
    grown, shared.grown = shared.grown, set()
    offers, shared.offered = shared.offered, {}
    waits.load(grown)
    awaited = [position for position in grown if waits.anyone_at(position)]
    balances = free_balances(awaited).items() if awaited else ()
    woken = [first for key, balance in balances if (first := waits.first_covered(key, balance))]
    offered: list[Ticket] = []
    for line in LINES.values() if offers else ():
        if keys := [key for model, key in offers if model is line.model]:
            items = list(batch.load(line.model, keys).values())
            line.prefetch(items)
            offered += map(line.ticket, items)
    return woken, offered


class _Round:
    """A position has one ticket in the heap, which brings in the next. So the work is linear."""

    def __init__(
        self, act: Act, woken: Woken, offered: list[Ticket], pressed: Collection[Key]
    ) -> None:
        # What would change a pressed position goes now, as far as a cycle's allowance lasts.
        self.act, self.pressed = act, pressed
        # When the ticket in hand was woken. Those that it wakes take its moment.
        self.moment = act.as_of
        self.heap: list[tuple[datetime, Ticket]] = []
        self.in_heap: dict[Ticket, datetime] = {}
        # These are the operation's own input, so they cost none of its allowance.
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

    def run_carefully(self) -> None:
        """Something in the round has failed: find it, and set it aside."""
        for ticket in self._turns():
            if error := jobs.attempt(partial(self._try_and_tell, ticket)):
                self.done.clear()
                self.uncovered.clear()
                line = LINES[ticket.line]
                jobs.put_aside(self.act, line.job, batch.get(line.model, ticket.item), error)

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
                continue  # Something earlier has woken it too.
            self.moment = self.in_heap.pop(ticket)
            if ticket not in self.offered:
                self._read_ahead(ticket)
            item = self._item(ticket)
            if self._is_put_off(ticket, item):
                continue
            if item:
                yield ticket
            self._add(*_gather())
            if ticket.size:
                balance = free(*ticket.position)
                following = waits.first_covered(ticket.position, balance, ticket.place)
                self._add([following] if following else [], [])

    def _is_put_off(self, ticket: Ticket, item: Model | None) -> bool:
        """Leave it to the backlog if it must wait there, or else count its try."""
        line, is_free = LINES[ticket.line], ticket in self.offered
        changes = line.changes(item) if item else []
        if any(position in self.pressed for position in (ticket.position, *changes)):
            is_pressing = item and line.presses(item)
            if is_pressing or allowance.spend_in_a_cycle(backlog.owner(ticket.holder)):
                return False
        is_spent = not is_free and allowance.is_spent()
        if not (is_free or is_spent):
            allowance.spend()
        if ahead := self._ahead_of(ticket, item) if item else None:
            lane = ahead.lane  # In any other, it would be taken and put back at every turn.
        elif not is_spent:
            return False
        elif item and line.presses(item):
            lane = backlog.SHARED_LANE
        else:
            lane = backlog.owner(ticket.holder)
        backlog.add(ticket, self.moment, lane, changes)
        return True

    def _ahead_of(self, ticket: Ticket, item: Model) -> backlog.Turn | None:
        if not backlog.is_in_use():
            return None
        line = LINES[ticket.line]
        outlook = _outlooks.setdefault(batch.required(), _Outlook(self.act))
        positions = {key for one in line.sources(item) for key in outlook.contested(line, one)}
        return backlog.ahead_of(self.moment, ticket.place, positions)

    def _item(self, ticket: Ticket) -> Model | None:
        line = LINES[ticket.line]
        if ticket.size and free(*ticket.position) < ticket.size:
            return None  # An older one has taken it.
        if str(ticket.item) in line.job.set_aside():
            return None
        item = batch.load(line.model, [ticket.item]).get(ticket.item)
        # A file that is about to act on its request offers it again afterwards.
        request = Request(pk=getattr(item, "request_id", None))
        if request.pk and reservations.is_reserved(request.subject):
            waits.remove(ticket)
            return None
        return item

    def _read_ahead(self, ticket: Ticket) -> None:
        """The longer a round goes on, the more of what may come next is loaded at once."""
        if (ticket.line, ticket.item) in (read := batch.memory(_Round)):
            return
        most = min(4 * len(read), READ_AHEAD)
        keys = defaultdict(list)
        coming = [one for _moment, one in heapq.nsmallest(most, self.heap[:1024])]
        for one in (ticket, *waits.behind(ticket, most), *coming):
            read[one.line, one.item] = None
            keys[one.line].append(one.item)
        for name, some in keys.items():
            LINES[name].prefetch(list(batch.load(LINES[name].model, some).values()))

    def _try(self, ticket: Ticket) -> None:
        line = LINES[ticket.line]
        item = batch.get(line.model, ticket.item)
        if line.try_one(self.act, item, ticket, self.uncovered[line.name], self.moment):
            self.done[line.name].append(item)

    def _try_and_tell(self, ticket: Ticket) -> None:
        self._try(ticket)
        self._tell()

    def _tell(self) -> None:
        for name, items in self.done.items():
            LINES[name].finish(self.act, items)
        for name, items in self.uncovered.items():
            LINES[name].missed(self.act, items)
        self.done.clear()
        self.uncovered.clear()
