"""The transaction in which a dry run works. It is always rolled back.

It does not take the writer's lock, so it delays nobody unless it has written a row that a real
operation needs too. It then gives way, and core/dry_run.py starts it again.
"""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from django.db import OperationalError, connection, transaction

from core.database import execute, keeps_others_waiting
from core.guards import enter_operation

# Its rows are numbered far above the real ones, and each dry run has a range of its own.
FIRST_NUMBER, NUMBERS_IN_A_RANGE, RANGES = 2**40, 2**28, 2**20
LOOKS_EVERY_SECONDS = 0.05
# Shorter than PostgreSQL takes to find a deadlock, so that it is never the real operation's loss.
LOCK_TIMEOUT = "300ms"


class GaveWay(OperationalError):
    """Somebody was waiting for a lock that the dry run held."""


class Sandbox:
    def __init__(self) -> None:
        self.first_number = FIRST_NUMBER + NUMBERS_IN_A_RANGE * secrets.randbelow(RANGES)
        self.holds_locks = False
        self._patience_seconds = self._last_look = self._last_alone = 0.0

    def keep_locks_for(self, seconds: float) -> None:
        """From now on it may keep others waiting that long, before it gives way."""
        self.holds_locks, self._patience_seconds = True, seconds
        self._last_alone = time.monotonic()

    def give_way(self) -> None:
        now = time.monotonic()
        if not self.holds_locks or now - self._last_look < LOOKS_EVERY_SECONDS:
            return
        self._last_look = now
        if not keeps_others_waiting():
            self._last_alone = now
        elif now - self._last_alone > self._patience_seconds:
            raise GaveWay


_current: ContextVar[Sandbox | None] = ContextVar("sandbox", default=None)


def current() -> Sandbox | None:
    return _current.get()


@contextmanager
def opened(*, as_of_one_instant: bool) -> Iterator[Sandbox]:
    is_outermost, outside = not connection.in_atomic_block, _current.set(sandbox := Sandbox())
    try:
        with transaction.atomic():
            if as_of_one_instant and is_outermost:
                execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                execute("SELECT set_config('lock_timeout', %s, true)", LOCK_TIMEOUT)
            execute("SELECT set_config('qoima.dry_run', 'on', true)")
            enter_operation()
            yield sandbox
            transaction.set_rollback(True)
    finally:
        _current.reset(outside)
