"""The tickets whose turn had come when an operation's allowance ran out.

They stand in lanes, which take turns: one for each participant, and one that all share. A ticket
keeps its turn at every position that it would change, so nothing later takes from those first.
What one credit sets off goes before what the next does, as if each had been finished at once.
"""

from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from django.db.models import QuerySet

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
AMONG = "(holder, asset) IN (SELECT * FROM unnest(%s::text[], %s::text[]))"
_added: WeakKeyDictionary[batch.Batch, set[Key]] = WeakKeyDictionary()


class Turn(NamedTuple):
    woken_at: datetime
    place: Place
    lane: str


IN_TURN = f"woken_at, {ORDER}"
NEVER = datetime.max.replace(tzinfo=UTC)


def exists() -> bool:
    return Woken.objects.exists()


def may_have_grown() -> bool:
    """Without a query, which would make a dry run write all that it holds."""
    return not (shared := batch.current()) or shared in _added


def add(ticket: Ticket, woken_at: datetime, lane: str, changes: Iterable[Key]) -> None:
    earliest, turn = batch.memory(UNWRITTEN), Turn(woken_at, ticket.place, lane)
    others = sorted(set(changes) - {ticket.position})
    for one in (ticket, *(Ticket(*ticket.place, *key, PLACE_ONLY) for key in others)):
        batch.append(new_row(Woken, party=lane, woken_at=woken_at, **one._asdict()))
        earliest[one.position] = min(turn, earliest.get(one.position, turn))
        _added.setdefault(batch.required(), set()).add(one.position)


def owners(holders: Collection[str]) -> dict[str, str]:
    """The participant of each. Cash is held by the participant itself."""
    accounts = batch.load(Account, holders)
    return {one: accounts[one].participant_id if one in accounts else one for one in holders}


def owner(holder: str) -> str:
    return owners([holder])[holder]


def parties() -> set[str]:
    """Those whose positions it may yet change."""
    return set(owners(set(Woken.objects.values_list("holder", flat=True).distinct())).values())


def lanes() -> list[str]:
    return list(Woken.objects.order_by("party").values_list("party", flat=True).distinct())


def assets() -> list[str]:
    return list(Woken.objects.values_list("asset", flat=True).distinct())


def whose_turn(among: Collection[str] = ()) -> str:
    rows = Woken.objects.filter(party__in=among) if among else Woken.objects.all()
    in_turn = rows.order_by("party").values_list("party", flat=True)
    lane = in_turn.filter(party__gt=hints.get(TURN, "")).first() or in_turn.first() or ""
    hints.put(TURN, lane)
    return lane


def lanes_at(positions: Collection[Key]) -> list[str]:
    """Those that would change one of these positions."""
    sql = f"SELECT DISTINCT party FROM depository_woken WHERE {AMONG} ORDER BY party"
    return [lane for (lane,) in execute(sql, *_unzipped(positions))]


def items(line: str) -> QuerySet[Woken, tuple[int]]:
    return Woken.objects.filter(line=line).values_list("item")


def take(lane: str) -> dict[Ticket, datetime]:
    """Its first tickets leave the backlog."""
    first = f"party = %s AND size <> %s ORDER BY {IN_TURN} LIMIT %s"
    return _take(first, lane, PLACE_ONLY, allowance.MOST_TRIES)


def take_at(positions: Collection[Key]) -> dict[Ticket, datetime]:
    """All that would change one of these positions leave the backlog."""
    return _take(AMONG, *_unzipped(positions))


def _take(which: str, *values: object) -> dict[Ticket, datetime]:
    rows = execute(
        f"DELETE FROM depository_woken WHERE (party, {IN_TURN}) IN "
        f"(SELECT party, {IN_TURN} FROM depository_woken WHERE {which}) "
        f"RETURNING woken_at, {', '.join(COLUMNS)}",
        *values,
    )
    # One that was woken twice keeps the earlier moment.
    taken = {Ticket._make(row[1:]): row[0] for row in sorted(rows, reverse=True)}
    return {ticket: at for ticket, at in taken.items() if ticket.size != PLACE_ONLY}


def _unzipped(positions: Collection[Key]) -> tuple[list[str], list[str]]:
    return [holder for holder, _asset in positions], [asset for _holder, asset in positions]


def keep_its_turn(act: Act, positions: Collection[Key]) -> None:
    """Nobody takes from a position while what waited there, and is covered, has yet to go."""
    if act.actor == TIMETABLE or not is_at(positions):
        return
    text = say("Earlier instructions are still using that balance. Send it again shortly.")
    # What this transaction has left would be undone with it, and so be left again for ever.
    if not _added.get(batch.required(), set()).isdisjoint(positions):
        raise NotAllowed("{text}", text=text)
    raise Busy(text)


def is_in_use() -> bool:
    return allowance.is_limited() and (bool(batch.memory(UNWRITTEN)) or _has_stored())


def is_at(positions: Collection[Key]) -> bool:
    """Whether anything has yet to have its turn at one of these positions."""
    return bool(ahead_of(NEVER, BACK, positions))


def ahead_of(woken_at: datetime, place: Place, positions: Collection[Key]) -> Turn | None:
    """A turn at one of these positions that is not later than this one."""
    if not is_in_use():
        return None
    firsts = [batch.memory(UNWRITTEN).get(position) for position in positions]
    if _has_stored():
        firsts += _first_stored(positions)
    return max((one for one in firsts if one and one[:2] <= (woken_at, place)), default=None)


def _has_stored() -> bool:
    if ANY not in (known := batch.memory(Woken)):
        with batch.unflushed():
            known[ANY] = exists()
    return known[ANY]


def _first_stored(positions: Collection[Key]) -> list[Turn | None]:
    known = batch.memory(Woken)
    if missing := [position for position in positions if position not in known]:
        with batch.unflushed():
            rows = execute(
                "SELECT wanted.*, first.* FROM unnest(%s::text[], %s::text[]) "
                f"AS wanted (holder, asset), LATERAL (SELECT {IN_TURN}, party "
                "FROM depository_woken WHERE (holder, asset) = (wanted.holder, wanted.asset) "
                f"ORDER BY {IN_TURN} LIMIT 1) AS first",
                *_unzipped(missing),
            )
        known.update(dict.fromkeys(missing))
        known.update({row[:2]: Turn(row[2], row[3:7], row[7]) for row in rows})
    return [known[position] for position in positions]
