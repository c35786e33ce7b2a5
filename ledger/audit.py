"""Verifies the ledger by recomputing every hash and balance from the journal."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from django.db.models import Model, QuerySet

from core.database import execute, snapshot
from ledger.journal import GENESIS, Lock, Move, hash_entry
from ledger.models import Entry, LockChange, Posting
from ledger.staged_postings import is_staged_entry

FIRST_WRONG_POSITION = """
    SELECT holder, asset, sum(stored), sum(posted), sum(stored_lock), sum(posted_lock) FROM (
        SELECT holder, asset, balance AS stored, 0 AS posted, locked AS stored_lock,
            0 AS posted_lock FROM ledger_position
        UNION ALL SELECT source, asset, 0, -quantity, 0, 0 FROM ledger_posting
        UNION ALL SELECT destination, asset, 0, quantity, 0, 0 FROM ledger_posting
        UNION ALL SELECT holder, asset, 0, 0, 0, change FROM ledger_lockchange
    ) AS everything GROUP BY holder, asset
    HAVING sum(stored) <> sum(posted) OR sum(stored_lock) <> sum(posted_lock)
    ORDER BY holder, asset LIMIT 1
"""


def first_fault() -> str | None:
    with snapshot():
        return first_broken_entry() or _first_wrong_position()


def sum_of_positions() -> int:
    """A checksum of all balances and locks. It is linear, so each posting adds its own term."""
    [(total,)] = execute(
        f"SELECT sum({_weight('holder', 0)} * balance + {_weight('holder', 1)} * locked) "
        "FROM ledger_position"
    )
    return int(total or 0)


def sum_of_changes_after(entry: int) -> int:
    moved = f"({_weight('destination', 0)} - {_weight('source', 0)}) * quantity"
    totals = execute(
        f"SELECT sum({moved}) FROM ledger_posting WHERE entry_id > %s UNION ALL "
        f"SELECT sum({_weight('holder', 1)} * change) FROM ledger_lockchange WHERE entry_id > %s",
        entry,
        entry,
    )
    return sum(int(total or 0) for (total,) in totals)


def _weight(holder: str, seed: int) -> str:
    return f"hashtextextended({holder} || ' ' || asset, {seed})::numeric"


class _RowsByEntry:
    """Streams a journal table in step with the entries, so memory stays flat."""

    def __init__(self, table: QuerySet[Model], columns: tuple[str, ...]) -> None:
        rows = table.order_by("entry_id", "pk").values_list("entry_id", *columns)
        self._groups = groupby(rows.iterator(chunk_size=20_000), itemgetter(0))
        self.head = next(self._groups, None)

    def of(self, entry: Entry) -> Iterator[Any]:
        if self.head and self.head[0] == entry.pk:
            yield from (row[1:] for row in self.head[1])
            self.head = next(self._groups, None)


def first_broken_entry(after: int = 0, previous_hash: str = GENESIS) -> str | None:
    later = {"entry_id__gt": after} if after else {}
    moves = _RowsByEntry(Posting.objects.filter(**later), Move._fields)
    locks = _RowsByEntry(LockChange.objects.filter(**later), Lock._fields)
    for entry in Entry.objects.filter(pk__gt=after).order_by("pk").iterator():
        if entry.pk != after + 1 and not is_staged_entry(entry):
            return f"Entry {after + 1} is missing from the journal."
        if hash_entry(previous_hash, entry, moves.of(entry), locks.of(entry)) != entry.hash:
            return f"Entry {entry.pk} ({entry.cause} {entry.reference}) does not match its hash."
        after, previous_hash = entry.pk, entry.hash
    if stray := moves.head or locks.head:
        return f"Entry {stray[0]} is missing from the journal, but its postings are there."
    return None


def _first_wrong_position() -> str | None:
    for holder, asset, stored, posted, stored_lock, posted_lock in execute(FIRST_WRONG_POSITION):
        return (
            f"{holder} shows {stored} of {asset} with {stored_lock} locked, "
            f"but the journal gives {posted} with {posted_lock} locked."
        )
    return None
