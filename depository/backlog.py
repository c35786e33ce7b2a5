"""The tickets whose turn had come when an operation's allowance ran out."""

from collections.abc import Collection, Iterable

from core import batch
from core.database import execute, new_row
from depository import allowance
from depository.models.waits import Woken
from depository.waits import COLUMNS, ORDER, Place, Ticket
from ledger.balances import Key

UNWRITTEN, ANY = "unwritten backlog", "any"


def exists() -> bool:
    return Woken.objects.exists()


def add(tickets: Iterable[Ticket]) -> None:
    earliest = batch.memory(UNWRITTEN)
    for ticket in tickets:
        batch.append(new_row(Woken, **ticket._asdict()))
        earliest[ticket.position] = min(ticket, earliest.get(ticket.position, ticket))


def take(most: int | None) -> list[Ticket]:
    """The first of them, which leave the backlog."""
    first = f"SELECT id FROM depository_woken ORDER BY {ORDER} LIMIT %s"
    taking = f"DELETE FROM depository_woken WHERE id IN ({first}) RETURNING {', '.join(COLUMNS)}"
    return [Ticket._make(row) for row in execute(taking, most)]


def comes_before(place: Place, positions: Collection[Key]) -> bool:
    """Whether something as old or older has yet to have its turn at one of these positions."""
    if not allowance.is_limited():
        return False
    firsts = [batch.memory(UNWRITTEN).get(position) for position in positions]
    if ANY not in (known := batch.memory(Woken)):
        with batch.unflushed():
            known[ANY] = exists()
    if known[ANY]:
        firsts += map(_first_stored, positions)
    return any(first and first.place <= place for first in firsts)


def _first_stored(position: Key) -> Ticket | None:
    if position not in (known := batch.memory(Woken)):
        holder, asset = position
        there = Woken.objects.filter(holder=holder, asset=asset).order_by(*COLUMNS[:4])
        with batch.unflushed():
            row = there.values_list(*COLUMNS).first()
        known[position] = row and Ticket._make(row)
    return known[position]
