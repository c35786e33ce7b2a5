"""Posts journal entries, which are the only way to move or lock a balance."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from core import effects, unit_of_work
from core.acts import Act
from core.database import new_row
from core.effects import Locked, Posted
from core.events import Event
from core.money import MAX_TOTAL, Money, figure
from core.refusals import Insufficient, NotAllowed
from ledger.balances import FREE, PositionKey, free_balances
from ledger.book_types import is_cash, may_overdraw
from ledger.entry_buffer import EntryBuffer
from ledger.mandates import require_mandate
from ledger.models import Entry, Posting

GENESIS = "0" * 64

# These free balances are about to fall. A subscriber may refuse that.
about_to_debit = Event[[Act, Sequence[PositionKey]]]()


class Move(NamedTuple):
    source: str
    destination: str
    asset: str
    quantity: int
    reference: str = ""


class Lock(NamedTuple):
    holder: str
    asset: str
    change: int
    reason: str


def post(
    act: Act, cause: str, reference: str, moves: Iterable[Move] = (), locks: Iterable[Lock] = ()
) -> None:
    """Book the moves and locks at one instant, so only their net effect has to be covered."""
    moves = _effective(moves)
    locks = sorted((lock for lock in locks if lock.change), key=lambda lock: lock.change > 0)
    if not moves and not locks:
        return
    require_mandate(act, {(move.source, move.asset) for move in moves})
    require_mandate(act, {(lock.holder, lock.asset) for lock in locks if lock.change > 0})
    changes = _net(moves, locks)
    about_to_debit(act, [key for key, change in changes.items() if change < 0])
    _require_cover(changes)
    shared = unit_of_work.require_current()
    if (earlier := shared.buffers.get(EntryBuffer)) and any(
        lock.change < 0 and (lock.holder, lock.asset) in earlier.locked for lock in locks
    ):
        shared.flush()  # Unlockings are written first, and this one needs its lock to be there.
    unwritten, known = _add_entry(act, cause, reference, moves, locks), shared.caches_by_topic[FREE]
    unwritten.locked.update((lock.holder, lock.asset) for lock in locks if lock.change > 0)
    for key, change in changes.items():
        unwritten.changes[key] += change
        if key in known:
            known[key] += change
        if change > 0:
            shared.grown_positions.add(key)


def post_covered(act: Act, cause: str, reference: str, moves: Iterable[Move]) -> None:
    """For a cycle, which has netted its own moves, of obligations that were made under mandates.

    The database still refuses an overdraft.
    """
    if moves := _effective(moves):
        _add_entry(act, cause, reference, moves, [])
        unit_of_work.require_current().note_write()


def _effective(moves: Iterable[Move]) -> list[Move]:
    return [move for move in moves if move.quantity and move.source != move.destination]


def _add_entry(
    act: Act, cause: str, reference: str, moves: list[Move], locks: list[Lock]
) -> EntryBuffer:
    previous = unit_of_work.get_or_compute(
        Entry, "last", lambda: Entry.objects.order_by("pk").last()
    )
    number = unit_of_work.next_number(previous.pk if previous else 0)
    entry = new_entry(act, previous, number, cause, reference)
    entry.hash = hash_entry(previous.hash if previous else GENESIS, entry, moves, locks)
    unit_of_work.cache_for(Entry)["last"] = entry
    unwritten = unit_of_work.require_current().buffer(EntryBuffer)
    unwritten.entries.append((entry, moves, locks))
    effects.report(Posted(*move[:4]) for move in moves)
    effects.report(Locked(*lock[:3]) for lock in locks)
    unit_of_work.invalidate(Posting)
    return unwritten


def new_entry(act: Act, previous: Entry | None, number: int, cause: str, reference: str) -> Entry:
    """An entry is never dated before the previous one, since a period is read from the journal by
    time.
    """
    at = max(act.at, previous.at) if previous else act.at
    origin = {"actor": act.actor.name[:200], "upload": act.actor.upload_id}
    return new_row(Entry, id=number, at=at, cause=cause, reference=reference, **origin)


def hash_entry(
    previous_hash: str,
    entry: Entry,
    moves: Iterable[tuple[str, str, str, int, str]],
    locks: Iterable[tuple[str, str, int, str]],
) -> str:
    """SHA-256 of an entry as tab-separated lines. No code or reference can hold a tab."""
    digest = hashlib.sha256(hash_header(previous_hash, entry))
    for source, destination, asset, quantity, reference in moves:
        digest.update(f"move\t{source}\t{destination}\t{asset}\t{quantity}\t{reference}\n".encode())
    for holder, asset, change, reason in locks:
        digest.update(f"lock\t{holder}\t{asset}\t{change}\t{reason}\n".encode())
    return digest.hexdigest()


def hash_header(previous_hash: str, entry: Entry) -> bytes:
    fields = (previous_hash, entry.pk, _in_utc(entry.at), entry.cause, entry.reference)
    return ("\t".join(map(str, fields)) + "\n").encode()


def display_quantity(asset: str, quantity: int) -> int | Money:
    """A quantity of an asset, ready to show."""
    return figure(quantity, asset) if is_cash(asset) else quantity


def _in_utc(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds")


def _net(moves: Sequence[Move], locks: Sequence[Lock]) -> dict[PositionKey, int]:
    """What an entry adds to each free balance."""
    changes: dict[PositionKey, int] = defaultdict(int)
    for source, destination, asset, quantity, _reference in moves:
        changes[source, asset] -= quantity
        changes[destination, asset] += quantity
    for lock in locks:
        changes[lock.holder, lock.asset] -= lock.change
    return changes


def _require_cover(changes: Mapping[PositionKey, int]) -> None:
    needs = {key: -change for key, change in changes.items() if change < 0}
    available = free_balances(needs)
    for (holder, asset), need in needs.items():
        if may_overdraw((holder, asset)):
            if need - available[holder, asset] > MAX_TOTAL:
                raise NotAllowed("The balance of {asset} would be too large.", asset=asset)
        elif need > available[holder, asset]:
            raise Insufficient(
                "{holder} has {free} of {asset} free, but {need} is needed.",
                holder=holder,
                asset=asset,
                free=display_quantity(asset, available[holder, asset]),
                need=display_quantity(asset, need),
            )
