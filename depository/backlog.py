"""The tickets whose turn had come when an operation's allowance ran out.

They stand in lanes, which take turns: one for each participant, and one that all share. A ticket
keeps its place at every position that it would change, so nothing newer takes from those first.
"""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from core import batch, hints
from core.actors import TIMETABLE
from core.acts import Act
from core.database import execute, new_row
from core.phrases import say
from core.refusals import Busy, NotAllowed
from depository import allowance
from depository.models import Account
from depository.models.waits import Woken
from depository.waits import BACK, COLUMNS, ORDER, Place, Ticket
from ledger.balances import Key

UNWRITTEN, ANY, TURN = "unwritten backlog", "any", "backlog:turn"
# No participant has such a code.
SHARED_LANE = "@SHARED"
# The size of a row that only keeps a ticket's place at another of its positions.
PLACE_ONLY = -1
_added: WeakKeyDictionary[batch.Batch, set[Key]] = WeakKeyDictionary()


class Turn(NamedTuple):
    place: Place
    lane: str


def exists() -> bool:
    return Woken.objects.exists()


def may_have_grown() -> bool:
    """Without a query, which would make a dry run write all that it holds."""
    return not (shared := batch.current()) or shared in _added


def add(ticket: Ticket, woken_at: datetime, lane: str, changes: Iterable[Key]) -> None:
    earliest, turn = batch.memory(UNWRITTEN), Turn(ticket.place, lane)
    others = sorted(set(changes) - {ticket.position})
    for one in (ticket, *(Ticket(*ticket.place, *key, PLACE_ONLY) for key in others)):
        batch.append(new_row(Woken, party=lane, woken_at=woken_at, **one._asdict()))
        earliest[one.position] = min(turn, earliest.get(one.position, turn))
        _added.setdefault(batch.required(), set()).add(one.position)


def owners(holders: Collection[str]) -> dict[str, str]:
    """The participant of each. Cash is held by the participant itself."""
    accounts = batch.load(Account, holders)
    return {one: accounts[one].participant_id if one in accounts else one for one in holders}


def parties() -> set[str]:
    """Those whose positions it may yet change."""
    return set(owners(set(Woken.objects.values_list("holder", flat=True).distinct())).values())


def lanes() -> list[str]:
    return list(Woken.objects.order_by("party").values_list("party", flat=True).distinct())


def whose_turn() -> str:
    in_turn = Woken.objects.order_by("party").values_list("party", flat=True)
    lane = in_turn.filter(party__gt=hints.get(TURN, "")).first() or in_turn.first() or ""
    hints.put(TURN, lane)
    return lane


def take(lane: str) -> dict[Ticket, datetime | None]:
    """Its first tickets leave the backlog."""
    first = f"party = %s AND size <> %s ORDER BY {ORDER} LIMIT %s"
    return _take(first, lane, PLACE_ONLY, allowance.MOST_TRIES)


def take_at(positions: Collection[Key]) -> dict[Ticket, datetime | None]:
    """All that would change one of these positions leave the backlog."""
    there = "(holder, asset) IN (SELECT * FROM unnest(%s::text[], %s::text[]))"
    return _take(there, [key[0] for key in positions], [key[1] for key in positions])


def _take(which: str, *values: object) -> dict[Ticket, datetime | None]:
    rows = execute(
        f"DELETE FROM depository_woken WHERE (party, {ORDER}) IN "
        f"(SELECT party, {ORDER} FROM depository_woken WHERE {which}) "
        f"RETURNING {', '.join(COLUMNS)}, woken_at",
        *values,
    )
    taken = {Ticket._make(row[:-1]): row[-1] for row in rows}
    return {ticket: at for ticket, at in taken.items() if ticket.size != PLACE_ONLY}


def keep_its_turn(act: Act, positions: Collection[Key]) -> None:
    """Nobody takes from a position while what waited there, and is covered, has yet to go."""
    if act.actor == TIMETABLE or not ahead_of(BACK, positions):
        return
    text = say("Earlier instructions are still using that balance. Send it again shortly.")
    # What this transaction has left would be undone with it, and so be left again for ever.
    if not _added.get(batch.required(), set()).isdisjoint(positions):
        raise NotAllowed("{text}", text=text)
    raise Busy(text)


def ahead_of(place: Place, positions: Collection[Key]) -> Turn | None:
    """Something as old or older that has yet to have its turn at one of these positions."""
    if not allowance.is_limited():
        return None
    firsts = [batch.memory(UNWRITTEN).get(position) for position in positions]
    if ANY not in (known := batch.memory(Woken)):
        with batch.unflushed():
            known[ANY] = exists()
    if known[ANY]:
        firsts += map(_first_stored, positions)
    return max((first for first in firsts if first and first.place <= place), default=None)


def _first_stored(position: Key) -> Turn | None:
    if position not in (known := batch.memory(Woken)):
        holder, asset = position
        there = Woken.objects.filter(holder=holder, asset=asset).order_by(*COLUMNS[:4])
        with batch.unflushed():
            row = there.values_list(*COLUMNS[:4], "party").first()
        known[position] = row and Turn(row[:4], row[4])
    return known[position]
