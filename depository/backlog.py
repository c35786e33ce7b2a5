"""The tickets whose turn had come when an operation's allowance ran out."""

from collections.abc import Collection, Mapping
from datetime import datetime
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
_added: WeakKeyDictionary[batch.Batch, set[Key]] = WeakKeyDictionary()


def exists() -> bool:
    return Woken.objects.exists()


def may_have_grown() -> bool:
    """Without a query, which would make a dry run write all that it holds."""
    return not (shared := batch.current()) or shared in _added


def add(moments: Mapping[Ticket, datetime]) -> None:
    """Each ticket with the moment at which it was woken."""
    accounts = batch.load(Account, {ticket.holder for ticket in moments})
    earliest = batch.memory(UNWRITTEN)
    for ticket, at in moments.items():
        party = (
            account.participant_id if (account := accounts.get(ticket.holder)) else ticket.holder
        )
        batch.append(new_row(Woken, party=party, woken_at=at, **ticket._asdict()))
        earliest[ticket.position] = min(ticket, earliest.get(ticket.position, ticket))
        _added.setdefault(batch.required(), set()).add(ticket.position)


def parties() -> list[str]:
    return list(Woken.objects.order_by("party").values_list("party", flat=True).distinct())


def whose_turn() -> str:
    in_turn = Woken.objects.order_by("party").values_list("party", flat=True)
    party = in_turn.filter(party__gt=hints.get(TURN, "")).first() or in_turn.first() or ""
    hints.put(TURN, party)
    return party


def take(party: str, whole_lines: Collection[str] = ()) -> dict[Ticket, datetime | None]:
    """Its first tickets, and all that it has of these lines, leave the backlog."""
    own = "SELECT id FROM depository_woken WHERE party = %s"
    rows = execute(
        f"DELETE FROM depository_woken WHERE id IN (({own} ORDER BY {ORDER} LIMIT %s) "
        f"UNION {own} AND line = ANY(%s::text[]) AND %s) RETURNING {', '.join(COLUMNS)}, woken_at",
        *(party, allowance.MOST_TRIES, party, list(whole_lines), bool(whole_lines)),
    )
    return {Ticket._make(row[:-1]): row[-1] for row in rows}


def keep_its_turn(act: Act, positions: Collection[Key]) -> None:
    """Nobody takes from a position while what waited there, and is covered, has yet to go."""
    if act.actor == TIMETABLE or not comes_before(BACK, positions):
        return
    text = say("Earlier instructions are still using that balance. Send it again shortly.")
    # What this transaction has left would be undone with it, and so be left again for ever.
    if not _added.get(batch.required(), set()).isdisjoint(positions):
        raise NotAllowed("{text}", text=text)
    raise Busy(text)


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
