"""The recycling queue's tickets, indexed by the position they lack and cached in a unit of work."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from heapq import nsmallest
from typing import NamedTuple

from core import unit_of_work
from core.database import copy_rows, execute
from depository.models.recycling import PLACE, QueueTicket
from depository.recycling import work_limit
from ledger.balances import PositionKey

COLUMNS, ORDER = (*PLACE, "holder", "asset", "size"), ", ".join(PLACE)
# However many wait at a position, only so many are read at a time.
WINDOW, WINDOWS_KEPT = 128, 4
# Reading another window costs as much as this many tries.
COST_OF_READING = 10
# For each item, the position whose windows may hold its ticket.
QUEUED_AT = "filed under"
ANY_SIZE = 2**63 - 1

Place = tuple[int, datetime, str, int]
FRONT: Place = (-1, datetime(1970, 1, 1, tzinfo=UTC), "", 0)
BACK: Place = (2**15, *FRONT[1:])


class Ticket(NamedTuple):
    """A row of `QueueTicket`. Tickets sort in the order of the queue."""

    rank: int
    since: datetime
    line: str
    item: int
    holder: str = ""
    asset: str = ""
    size: int = 0

    @property
    def place(self) -> Place:
        return self[:4]

    @property
    def position(self) -> PositionKey:
        return self.holder, self.asset


@dataclass
class _Window:
    """A cached range of a position's tickets: those up to a size, between two places
    in the queue.
    """

    largest: int
    after: Place
    # None if it reaches the end of the queue.
    upto: Place | None = None
    tickets: dict[tuple[str, int], Ticket] = field(default_factory=dict)

    def add(self, ticket: Ticket) -> None:
        self.tickets.pop((ticket.line, ticket.item), None)
        is_within = self.after < ticket.place and (not self.upto or ticket.place <= self.upto)
        if is_within and ticket.size <= self.largest:
            self.tickets[ticket.line, ticket.item] = ticket
        if len(self.tickets) > 2 * WINDOW:
            kept = nsmallest(WINDOW, self.tickets.values())
            self.tickets, self.upto = {(one.line, one.item): one for one in kept}, kept[-1].place

    def first(self, balance: int, after: Place) -> Ticket | None:
        covered = (one for one in self.tickets.values() if one.size <= balance and one[:4] > after)
        return min(covered, default=None)


class _TicketBuffer:
    def __init__(self) -> None:
        self.by_item: dict[tuple[str, int], Ticket | None] = {}
        self.by_position: dict[PositionKey, list[Ticket]] = defaultdict(list)

    def models(self) -> Iterable[type[QueueTicket]]:
        return [QueueTicket]

    def write(self) -> None:
        execute(
            "DELETE FROM depository_wait "
            "WHERE (line, item) IN (SELECT * FROM unnest(%s::text[], %s::bigint[]))",
            [line for line, _item in self.by_item],
            [item for _line, item in self.by_item],
        )
        if tickets := [ticket for ticket in self.by_item.values() if ticket]:
            copy_rows(QueueTicket, COLUMNS, tickets)


def load(positions: Collection[PositionKey]) -> None:
    known = unit_of_work.cache_for(QueueTicket)
    if missing := [key for key in positions if key not in known]:
        for key, window in _read(missing, ANY_SIZE, FRONT).items():
            known[key] = deque([window], WINDOWS_KEPT)


def _read(
    positions: Collection[PositionKey], largest: int, after: Place
) -> dict[PositionKey, _Window]:
    with unit_of_work.without_flush():
        stored = execute(
            "SELECT first.* FROM unnest(%s::text[], %s::text[]) AS wanted (holder, asset), LATERAL "
            f"(SELECT {', '.join(COLUMNS)} FROM depository_wait "
            "WHERE (holder, asset) = (wanted.holder, wanted.asset) AND size <= %s "
            f"AND ({ORDER}) > (%s, %s, %s, %s) ORDER BY {ORDER} LIMIT %s) AS first",
            [holder for holder, _asset in positions],
            [asset for _holder, asset in positions],
            largest,
            *after,
            WINDOW,
        )
    found: dict[PositionKey, list[Ticket]] = {key: [] for key in positions}
    for ticket in map(Ticket._make, stored):
        found[ticket.position].append(ticket)
    unwritten, windows = (
        unit_of_work.require_current().buffers.get(_TicketBuffer) or _TicketBuffer(),
        {},
    )
    for key, tickets in found.items():
        upto = max(tickets).place if len(tickets) == WINDOW else None
        windows[key] = _Window(largest, after, upto)
        for ticket in (*tickets, *unwritten.by_position.get(key, ())):
            if unwritten.by_item.get((ticket.line, ticket.item), ticket) == ticket:
                windows[key].add(ticket)
                unit_of_work.cache_for(QUEUED_AT)[ticket.line, ticket.item] = key
    return windows


def has_tickets_at(position: PositionKey) -> bool:
    """False only if nobody waits at this loaded position."""
    window = unit_of_work.cache_for(QueueTicket)[position][0]
    return bool(window.tickets or window.upto or window.largest < ANY_SIZE)


def first_covered(position: PositionKey, balance: int, after: Place = FRONT) -> Ticket | None:
    """The next ticket there that this balance could cover."""
    if balance <= 0:
        return None
    load([position])
    for window in unit_of_work.cache_for(QueueTicket)[position]:
        is_apt = window.after <= after and balance <= window.largest
        if is_apt and ((found := window.first(balance, after)) or not window.upto):
            return found
    work_limit.spend(COST_OF_READING)
    # Otherwise the window would fill with tickets that were removed.
    unit_of_work.require_current().flush()
    window = _read([position], balance, after)[position]
    unit_of_work.cache_for(QueueTicket)[position].append(window)
    return window.first(balance, after)


def tickets_behind(ticket: Ticket, most: int) -> list[Ticket]:
    """The tickets that follow this one at its position, as far as they are cached."""
    windows = unit_of_work.cache_for(QueueTicket).get(ticket.position, ())
    return nsmallest(most, (one for w in windows for one in w.tickets.values() if one > ticket))


def add(ticket: Ticket) -> None:
    """Add a ticket, replacing any other ticket of the same item."""
    unwritten = unit_of_work.require_current().buffer(_TicketBuffer)
    unwritten.by_item[ticket.line, ticket.item] = ticket
    unwritten.by_position[ticket.position].append(ticket)
    key, known = (ticket.line, ticket.item), unit_of_work.cache_for(QueueTicket)
    for window in known.get(unit_of_work.cache_for(QUEUED_AT).get(key), ()):
        window.tickets.pop(key, None)
    unit_of_work.cache_for(QUEUED_AT)[key] = ticket.position
    for window in known.get(ticket.position, ()):
        window.add(ticket)


def remove(ticket: Ticket) -> None:
    unit_of_work.require_current().buffer(_TicketBuffer).by_item[ticket.line, ticket.item] = None
    for window in unit_of_work.cache_for(QueueTicket).get(ticket.position, ()):
        window.tickets.pop((ticket.line, ticket.item), None)


def covered_positions() -> list[PositionKey]:
    """The positions whose free balance is enough for some ticket."""
    return execute("""
        SELECT holder, asset FROM (
            SELECT holder, asset, min(size) AS least FROM depository_wait GROUP BY holder, asset
        ) AS awaited LEFT JOIN ledger_position USING (holder, asset)
        WHERE least <= coalesce(balance - locked, 0)
    """)
