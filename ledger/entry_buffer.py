"""Buffers the journal entries of a unit of work, and writes them in bulk."""

from collections import Counter
from collections.abc import Iterable, Sequence

from django.db.models import Model

from core.database import copy_rows, discard_plans_if_many, insert_rows
from ledger.models import Entry, LockChange, Posting

MOVE_COLUMNS = ("entry_id", "source", "destination", "asset", "quantity", "reference")
LOCK_COLUMNS = ("entry_id", "holder", "asset", "change", "reason")


class EntryBuffer:
    def __init__(self) -> None:
        self.entries: list[
            tuple[
                Entry, Sequence[tuple[str, str, str, int, str]], Sequence[tuple[str, str, int, str]]
            ]
        ] = []
        # What they add to each free balance, and the positions in which they lock something.
        self.changes: Counter[tuple[str, str]] = Counter()
        self.locked: set[tuple[str, str]] = set()

    def models(self) -> Iterable[type[Model]]:
        return Entry, Posting, LockChange

    def write(self) -> None:
        discard_plans_if_many(sum(len(moves) + len(locks) for _entry, moves, locks in self.entries))
        insert_rows(Entry, [entry for entry, _moves, _locks in self.entries])
        locks = [(entry.pk, *lock) for entry, _moves, locks in self.entries for lock in locks]
        # The database checks after each statement: free first, then move, then lock what arrived.
        if freed := [lock for lock in locks if lock[3] < 0]:
            copy_rows(LockChange, LOCK_COLUMNS, freed)
        if any(moves for _entry, moves, _locks in self.entries):
            postings = (
                (entry.id, *move) for entry, moves, _locks in self.entries for move in moves
            )
            copy_rows(Posting, MOVE_COLUMNS, postings)
        if taken := [lock for lock in locks if lock[3] > 0]:
            copy_rows(LockChange, LOCK_COLUMNS, taken)
