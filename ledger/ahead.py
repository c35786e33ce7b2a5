"""A very large entry, whose postings are written before the writer's lock is taken.

It takes its numbers well ahead of the journal, so that others go on posting below them. Its
postings move no balance until the entry itself is added, under the lock, in the same transaction.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import islice

from core import batch
from core.acts import Act
from core.database import copy_text, execute, last_number
from ledger.journal import GENESIS, Move, heading, new_entry
from ledger.models import AHEAD, Entry, Posting
from ledger.unwritten import MOVE_COLUMNS

# The audit knows stored entries by these, so they must not change.
ENTRIES_OF_ROOM, CAUSE = 100_000, "cycle"
POSTINGS_OF_ROOM = 10_000_000
# Few enough that PostgreSQL takes in one piece while the next is being spelt.
MOVES_IN_A_PIECE = 500
SEQUENCE = "pg_get_serial_sequence('ledger_posting', 'id')"


class Overtaken(Exception):
    """What was written ahead no longer fits the books, and must be rolled back."""


class Ahead:
    def __init__(self) -> None:
        self.number = last_number(Entry) + ENTRIES_OF_ROOM
        self.first_posting = self.next_posting = _last_posting() + POSTINGS_OF_ROOM
        self.is_posted = False
        # The moves as `journal.seal` spells them.
        self._spelt: list[bytes] = []

    def write(self, moves: Iterable[Move]) -> None:
        execute("SELECT set_config(%s, 'on', true)", AHEAD)
        copy_text(Posting, ("id", *MOVE_COLUMNS), self._pieces(iter(moves)))
        execute("SELECT set_config(%s, '', true)", AHEAD)

    def post(self, act: Act, reference: str, more: Iterable[Move]) -> None:
        """As `journal.post_covered` does. The database still refuses an overdraft."""
        batch.required().note_write()
        previous = Entry.objects.order_by("pk").last() or Entry(id=0, at=act.at, hash=GENESIS)
        if previous.pk >= self.number or _last_posting() >= self.first_posting:
            raise Overtaken("Others have used up its numbers.")
        self.write(more)
        entry = new_entry(act, previous, self.number, CAUSE, reference)
        digest = hashlib.sha256(heading(previous.hash, entry))
        for piece in self._spelt:
            digest.update(piece)
        entry.hash = digest.hexdigest()
        entry.save(force_insert=True)
        execute(f"SELECT setval({SEQUENCE}, %s)", self.next_posting)
        self._spelt, self.is_posted = [], True

    def _pieces(self, moves: Iterator[Move]) -> Iterator[str]:
        while some := list(islice(moves, MOVES_IN_A_PIECE)):
            lines = [
                f"{source}\t{destination}\t{asset}\t{quantity}\t{reference}\n"
                for source, destination, asset, quantity, reference in some
                if quantity and source != destination
            ]
            self._spelt.append("move\t".join(["", *lines]).encode())
            numbered, entry = enumerate(lines, self.next_posting), f"\t{self.number}\t"
            self.next_posting += len(lines)
            yield "".join([f"{one}{entry}{line}" for one, line in numbered]).replace("\\", "\\\\")


def was_written_ahead(entry: Entry) -> bool:
    """Whether its number counts on from that of an earlier entry, as `Ahead` counts."""
    then_last = entry.pk - ENTRIES_OF_ROOM
    return entry.cause == CAUSE and (not then_last or Entry.objects.filter(pk=then_last).exists())


def _last_posting() -> int:
    return execute(f"SELECT coalesce(pg_sequence_last_value({SEQUENCE}), 0)")[0][0]
