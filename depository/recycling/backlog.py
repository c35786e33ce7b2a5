"""The backlog: queue tickets that were due for a retry when an operation reached its work limit.

Tickets stand in lanes, which take turns: one for each participant, and one that all share. A ticket
keeps its turn at every position that it would change, so nothing later takes from those first. What
one credit sets off goes before what the next does, as if each had been finished at once.
"""

from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from django.db.models import QuerySet

from core import shared_cache, unit_of_work
from core.actors import TIMETABLE
from core.acts import Act
from core.database import execute, new_row
from core.messages import msg
from core.refusals import Busy, NotAllowed
from depository.models import Account
from depository.models.recycling import BacklogTicket
from depository.recycling import work_limit
from depository.recycling.queue_index import BACK, COLUMNS, ORDER, Place, Ticket
from ledger.balances import PositionKey

UNWRITTEN, ANY, TURN = "unwritten backlog", "any", "backlog:turn"
# No participant has such a code.
SHARED_LANE = "@SHARED"
# The size of a row that only keeps a ticket's place at another of its positions.
PLACE_ONLY = -1
AMONG = "(holder, asset) IN (SELECT * FROM unnest(%s::text[], %s::text[]))"
_added: WeakKeyDictionary[unit_of_work.UnitOfWork, set[PositionKey]] = WeakKeyDictionary()


class BacklogPlace(NamedTuple):
    woken_at: datetime
    place: Place
    lane: str


IN_TURN = f"woken_at, {ORDER}"
NEVER = datetime.max.replace(tzinfo=UTC)


def exists() -> bool:
    return BacklogTicket.objects.exists()


def may_have_grown() -> bool:
    """Answers without a query, which would make a dry run flush all its buffered rows."""
    return not (shared := unit_of_work.current()) or shared in _added


def add(ticket: Ticket, woken_at: datetime, lane: str, changes: Iterable[PositionKey]) -> None:
    earliest, turn = unit_of_work.cache_for(UNWRITTEN), BacklogPlace(woken_at, ticket.place, lane)
    others = sorted(set(changes) - {ticket.position})
    for one in (ticket, *(Ticket(*ticket.place, *key, PLACE_ONLY) for key in others)):
        unit_of_work.append(new_row(BacklogTicket, party=lane, woken_at=woken_at, **one._asdict()))
        earliest[one.position] = min(turn, earliest.get(one.position, turn))
        _added.setdefault(unit_of_work.require_current(), set()).add(one.position)


def owners(holders: Collection[str]) -> dict[str, str]:
    """The participant behind each holder. Cash is held by the participant itself."""
    accounts = unit_of_work.load(Account, holders)
    return {one: accounts[one].participant_id if one in accounts else one for one in holders}


def owner(holder: str) -> str:
    return owners([holder])[holder]


def parties() -> set[str]:
    """The participants whose positions the backlog may yet change."""
    return set(
        owners(set(BacklogTicket.objects.values_list("holder", flat=True).distinct())).values()
    )


def lanes() -> list[str]:
    return list(BacklogTicket.objects.order_by("party").values_list("party", flat=True).distinct())


def assets() -> list[str]:
    return list(BacklogTicket.objects.values_list("asset", flat=True).distinct())


def next_lane(among: Collection[str] = ()) -> str:
    rows = BacklogTicket.objects.filter(party__in=among) if among else BacklogTicket.objects.all()
    in_turn = rows.order_by("party").values_list("party", flat=True)
    lane = in_turn.filter(party__gt=shared_cache.get(TURN, "")).first() or in_turn.first() or ""
    shared_cache.put(TURN, lane)
    return lane


def lanes_at(positions: Collection[PositionKey]) -> list[str]:
    """The lanes that would change one of these positions."""
    sql = f"SELECT DISTINCT party FROM depository_woken WHERE {AMONG} ORDER BY party"
    return [lane for (lane,) in execute(sql, *_unzipped(positions))]


def items(line: str) -> QuerySet[BacklogTicket, tuple[int]]:
    return BacklogTicket.objects.filter(line=line).values_list("item")


def pop_lane(lane: str) -> dict[Ticket, datetime]:
    """Remove and return the lane's first tickets."""
    first = f"party = %s AND size <> %s ORDER BY {IN_TURN} LIMIT %s"
    return _take(first, lane, PLACE_ONLY, work_limit.MAX_TRIES)


def pop_at(positions: Collection[PositionKey]) -> dict[Ticket, datetime]:
    """Remove and return all tickets that would change one of these positions."""
    return _take(AMONG, *_unzipped(positions))


def _take(which: str, *values: object) -> dict[Ticket, datetime]:
    rows = execute(
        f"DELETE FROM depository_woken WHERE (party, {IN_TURN}) IN "
        f"(SELECT party, {IN_TURN} FROM depository_woken WHERE {which}) "
        f"RETURNING woken_at, {', '.join(COLUMNS)}",
        *values,
    )
    # A ticket that was woken twice keeps the earlier time.
    taken = {Ticket._make(row[1:]): row[0] for row in sorted(rows, reverse=True)}
    return {ticket: at for ticket, at in taken.items() if ticket.size != PLACE_ONLY}


def _unzipped(positions: Collection[PositionKey]) -> tuple[list[str], list[str]]:
    return [holder for holder, _asset in positions], [asset for _holder, asset in positions]


def refuse_queue_jumping(act: Act, positions: Collection[PositionKey]) -> None:
    """Refuse to debit a position while earlier, covered items for it are still in the backlog."""
    if act.actor == TIMETABLE or not has_work_at(positions):
        return
    text = msg(
        "Earlier instructions are still being processed against that balance. Send it again "
        "shortly."
    )
    # Backlog added by this transaction would be rolled back with it, so a retry could never pass.
    if not _added.get(unit_of_work.require_current(), set()).isdisjoint(positions):
        raise NotAllowed("{text}", text=text)
    raise Busy(text)


def is_in_use() -> bool:
    return work_limit.is_limited() and (bool(unit_of_work.cache_for(UNWRITTEN)) or _has_stored())


def has_work_at(positions: Collection[PositionKey]) -> bool:
    """Whether anything has yet to have its turn at one of these positions."""
    return bool(ahead_of(NEVER, BACK, positions))


def ahead_of(
    woken_at: datetime, place: Place, positions: Collection[PositionKey]
) -> BacklogPlace | None:
    """A backlog place at one of these positions that is not later than the given place."""
    if not is_in_use():
        return None
    firsts = [unit_of_work.cache_for(UNWRITTEN).get(position) for position in positions]
    if _has_stored():
        firsts += _first_stored(positions)
    return max((one for one in firsts if one and one[:2] <= (woken_at, place)), default=None)


def _has_stored() -> bool:
    if ANY not in (known := unit_of_work.cache_for(BacklogTicket)):
        with unit_of_work.without_flush():
            known[ANY] = exists()
    return known[ANY]


def _first_stored(positions: Collection[PositionKey]) -> list[BacklogPlace | None]:
    known = unit_of_work.cache_for(BacklogTicket)
    if missing := [position for position in positions if position not in known]:
        with unit_of_work.without_flush():
            rows = execute(
                "SELECT wanted.*, first.* FROM unnest(%s::text[], %s::text[]) "
                f"AS wanted (holder, asset), LATERAL (SELECT {IN_TURN}, party "
                "FROM depository_woken WHERE (holder, asset) = (wanted.holder, wanted.asset) "
                f"ORDER BY {IN_TURN} LIMIT 1) AS first",
                *_unzipped(missing),
            )
        known.update(dict.fromkeys(missing))
        known.update({row[:2]: BacklogPlace(row[2], row[3:7], row[7]) for row in rows})
    return [known[position] for position in positions]
