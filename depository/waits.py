"""The index of what waits, by the position that it lacks, as a batch sees and changes it."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from core import batch
from core.database import copy_rows, execute
from depository.models import Wait
from ledger.balances import Key

COLUMNS = ("rank", "since", "line", "item", "holder", "asset", "size")


class Ticket(NamedTuple):
    """A row of `Wait`. Tickets sort in the order of the queue."""

    rank: int
    since: datetime
    line: str
    item: int
    holder: str = ""
    asset: str = ""
    size: int = 0


class _Position:
    def __init__(self) -> None:
        self.tickets: dict[tuple[str, int], Ticket] = {}
        # No ticket is for less, so a smaller balance need not look at any of them.
        self.least = 2**63

    def add(self, ticket: Ticket) -> None:
        self.tickets[ticket.line, ticket.item] = ticket
        self.least = min(self.least, ticket.size)


class _Unwritten:
    def __init__(self) -> None:
        self.by_item: dict[tuple[str, int], Ticket | None] = {}
        self.by_position: dict[Key, list[Ticket]] = defaultdict(list)

    def write(self) -> None:
        execute(
            "DELETE FROM depository_wait "
            "WHERE (line, item) IN (SELECT * FROM unnest(%s::text[], %s::bigint[]))",
            [line for line, _item in self.by_item],
            [item for _line, item in self.by_item],
        )
        if tickets := [ticket for ticket in self.by_item.values() if ticket]:
            copy_rows(Wait, COLUMNS, tickets)


def load(positions: Collection[Key]) -> None:
    known = batch.memory(Wait)
    if not (missing := {key: _Position() for key in positions if key not in known}):
        return
    with batch.unflushed():
        stored = execute(
            f"SELECT {', '.join(COLUMNS)} FROM depository_wait "
            "WHERE (holder, asset) IN (SELECT * FROM unnest(%s::text[], %s::text[]))",
            [holder for holder, _asset in missing],
            [asset for _holder, asset in missing],
        )
    unwritten = batch.required().buffers.get(_Unwritten) or _Unwritten()
    added = [ticket for key in missing for ticket in unwritten.by_position.get(key, ())]
    for ticket in (*map(Ticket._make, stored), *added):
        if unwritten.by_item.get((ticket.line, ticket.item), ticket) == ticket:
            missing[ticket.holder, ticket.asset].add(ticket)
    known.update(missing)


def anyone_at(position: Key) -> bool:
    return bool(batch.memory(Wait)[position].tickets)


def within(position: Key, balance: int) -> list[Ticket]:
    """The tickets of a loaded position that this balance could cover."""
    waiting = batch.memory(Wait)[position]
    if balance < waiting.least:
        return []
    waiting.least = min((ticket.size for ticket in waiting.tickets.values()), default=2**63)
    return [ticket for ticket in waiting.tickets.values() if ticket.size <= balance]


def add(ticket: Ticket) -> None:
    """In the place of any other of its item's."""
    position, unwritten = (ticket.holder, ticket.asset), batch.required().buffer(_Unwritten)
    unwritten.by_item[ticket.line, ticket.item] = ticket
    unwritten.by_position[position].append(ticket)
    if waiting := batch.memory(Wait).get(position):
        waiting.add(ticket)


def remove(ticket: Ticket) -> None:
    batch.required().buffer(_Unwritten).by_item[ticket.line, ticket.item] = None
    if waiting := batch.memory(Wait).get((ticket.holder, ticket.asset)):
        waiting.tickets.pop((ticket.line, ticket.item), None)


def covered_positions() -> list[Key]:
    """Those whose free balance is enough for some ticket."""
    return execute("""
        SELECT holder, asset FROM (
            SELECT holder, asset, min(size) AS least FROM depository_wait GROUP BY holder, asset
        ) AS awaited LEFT JOIN ledger_position USING (holder, asset)
        WHERE least <= coalesce(balance - locked, 0)
    """)
