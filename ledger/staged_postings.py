"""Writes the postings of a very large journal entry before the writer's lock is taken.

The entry takes its numbers well ahead of the journal, so that others go on posting below them. Its
postings move no balance until the entry itself is added, under the lock, in the same transaction.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import islice

from core import unit_of_work
from core.acts import Act
from core.database import copy_text, execute, last_number
from ledger.entry_buffer import MOVE_COLUMNS
from ledger.journal import GENESIS, Move, hash_header, new_entry
from ledger.models import STAGING_SETTING, Entry, Posting

# The audit recognises stored staged entries by these values, so they must not change.
ENTRY_NUMBER_GAP, CAUSE = 100_000, "cycle"
POSTING_NUMBER_GAP = 10_000_000
# Few enough that PostgreSQL takes in one piece while the next is being formatted.
MOVES_IN_A_PIECE = 500
SEQUENCE = "pg_get_serial_sequence('ledger_posting', 'id')"


class StagedEntryStale(Exception):
    """The staged postings no longer fit the books, and must be rolled back."""


class StagedEntry:
    def __init__(self) -> None:
        self.number = last_number(Entry) + ENTRY_NUMBER_GAP
        self.first_posting = self.next_posting = _last_posting() + POSTING_NUMBER_GAP
        self.is_posted = False
        # The moves, formatted as `journal.hash_entry` formats them.
        self._formatted: list[bytes] = []

    def write(self, moves: Iterable[Move]) -> None:
        execute("SELECT set_config(%s, 'on', true)", STAGING_SETTING)
        copy_text(Posting, ("id", *MOVE_COLUMNS), self._pieces(iter(moves)))
        execute("SELECT set_config(%s, '', true)", STAGING_SETTING)

    def post(self, act: Act, reference: str, more: Iterable[Move]) -> None:
        """Add the entry, as `journal.post_covered` does.

        The database still refuses an overdraft.
        """
        unit_of_work.require_current().note_write()
        previous = Entry.objects.order_by("pk").last() or Entry(id=0, at=act.at, hash=GENESIS)
        if previous.pk >= self.number or _last_posting() >= self.first_posting:
            raise StagedEntryStale("Others have used up its numbers.")
        self.write(more)
        entry = new_entry(act, previous, self.number, CAUSE, reference)
        digest = hashlib.sha256(hash_header(previous.hash, entry))
        for piece in self._formatted:
            digest.update(piece)
        entry.hash = digest.hexdigest()
        entry.save(force_insert=True)
        execute(f"SELECT setval({SEQUENCE}, %s)", self.next_posting)
        self._formatted, self.is_posted = [], True

    def _pieces(self, moves: Iterator[Move]) -> Iterator[str]:
        while some := list(islice(moves, MOVES_IN_A_PIECE)):
            lines = [
                f"{source}\t{destination}\t{asset}\t{quantity}\t{reference}\n"
                for source, destination, asset, quantity, reference in some
                if quantity and source != destination
            ]
            self._formatted.append("move\t".join(["", *lines]).encode())
            numbered, entry = enumerate(lines, self.next_posting), f"\t{self.number}\t"
            self.next_posting += len(lines)
            yield "".join([f"{one}{entry}{line}" for one, line in numbered]).replace("\\", "\\\\")


def is_staged_entry(entry: Entry) -> bool:
    """Whether the entry's number is an earlier entry's plus the gap that `StagedEntry` leaves."""
    then_last = entry.pk - ENTRY_NUMBER_GAP
    return entry.cause == CAUSE and (not then_last or Entry.objects.filter(pk=then_last).exists())


def _last_posting() -> int:
    return execute(f"SELECT coalesce(pg_sequence_last_value({SEQUENCE}), 0)")[0][0]
