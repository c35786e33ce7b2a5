"""The only way to move or lock a balance."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from core.acts import Act
from core.database import copy_rows
from core.money import MAX_TOTAL, Money
from core.refusals import Insufficient, NotAllowed
from ledger.balances import Key, free_balances
from ledger.mandates import require_mandate
from ledger.models import Entry, LockChange, Posting
from ledger.sorts import is_cash, may_overdraw

GENESIS = "0" * 64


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
    _require_cover(moves, locks)
    _write(act, cause, reference, moves, locks)


def post_covered(act: Act, cause: str, reference: str, moves: Iterable[Move]) -> None:
    """For a cycle, which has netted its own moves, of obligations that were made under mandates.

    The database still refuses an overdraft.
    """
    if moves := _effective(moves):
        _write(act, cause, reference, moves, [])


def _effective(moves: Iterable[Move]) -> list[Move]:
    return [move for move in moves if move.quantity and move.source != move.destination]


def _write(act: Act, cause: str, reference: str, moves: list[Move], locks: list[Lock]) -> None:
    previous = Entry.objects.order_by("pk").last()
    entry = Entry(
        id=previous.pk + 1 if previous else 1, at=act.at, cause=cause, reference=reference
    )
    entry.hash = seal(previous.hash if previous else GENESIS, entry, moves, locks)
    entry.save(force_insert=True)
    # The database checks after each statement: free first, then move, then lock what arrived.
    _write_locks(entry, [lock for lock in locks if lock.change < 0])
    if moves:
        copy_rows(Posting, ("entry_id", *Move._fields), ((entry.pk, *move) for move in moves))
    _write_locks(entry, [lock for lock in locks if lock.change > 0])
    act.stirred = True


def seal(
    previous_hash: str,
    entry: Entry,
    moves: Iterable[tuple[str, str, str, int, str]],
    locks: Iterable[tuple[str, str, int, str]],
) -> str:
    """SHA-256 of an entry as tab-separated lines. No code or reference can hold a tab."""
    header = (previous_hash, entry.pk, _in_utc(entry.at), entry.cause, entry.reference)
    digest = hashlib.sha256(("\t".join(map(str, header)) + "\n").encode())
    for source, destination, asset, quantity, reference in moves:
        digest.update(f"move\t{source}\t{destination}\t{asset}\t{quantity}\t{reference}\n".encode())
    for holder, asset, change, reason in locks:
        digest.update(f"lock\t{holder}\t{asset}\t{change}\t{reason}\n".encode())
    return digest.hexdigest()


def sized(asset: str, quantity: int) -> int | Money:
    """A quantity of an asset, ready to show."""
    return Money(quantity) if is_cash(asset) else quantity


def _in_utc(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds")


def _require_cover(moves: Sequence[Move], locks: Sequence[Lock]) -> None:
    net: dict[Key, int] = defaultdict(int)
    for source, destination, asset, quantity, _reference in moves:
        net[source, asset] += quantity
        net[destination, asset] -= quantity
    for lock in locks:
        net[lock.holder, lock.asset] += lock.change
    needs = {key: need for key, need in net.items() if need > 0}
    available = free_balances(needs) if needs else {}
    for (holder, asset), need in needs.items():
        if may_overdraw((holder, asset)):
            if need - available[holder, asset] > MAX_TOTAL:
                raise NotAllowed("The books cannot hold that much more of {asset}.", asset=asset)
        elif need > available[holder, asset]:
            raise Insufficient(
                "{holder} has {free} of {asset} free, and this needs {need}.",
                holder=holder,
                asset=asset,
                free=sized(asset, available[holder, asset]),
                need=sized(asset, need),
            )


def _write_locks(entry: Entry, locks: Sequence[Lock]) -> None:
    LockChange.objects.bulk_create(LockChange(entry=entry, **lock._asdict()) for lock in locks)
