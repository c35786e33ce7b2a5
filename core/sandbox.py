"""The transaction in which a dry run works. It is always rolled back.

It does not take the writer's lock, so it delays nobody unless it has written a row that a real
operation needs too. It then gives way, and core/dry_run.py starts it again.
"""

import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from django.db import OperationalError, connection, transaction
from django.db.models import Model

from core.database import execute, is_blocking_others
from core.guards import enter_operation
from core.messages import Message

# Its rows are numbered far above the real ones, and each dry run has a range of its own.
FIRST_NUMBER, NUMBERS_IN_A_RANGE, RANGES = 2**40, 2**28, 2**20
LONG_NUMBER = re.compile(r"(?<![0-9])[0-9]{13,15}(?![0-9])")
LOOKS_EVERY_SECONDS = 0.05
# Shorter than PostgreSQL's deadlock timeout, so a deadlock never aborts the real operation.
LOCK_TIMEOUT = "300ms"


class DryRunPreempted(OperationalError):
    """Somebody was waiting for a lock that the dry run held."""


class Sandbox:
    def __init__(self) -> None:
        self.first_number = FIRST_NUMBER + NUMBERS_IN_A_RANGE * secrets.randbelow(RANGES)
        self.holds_locks = False
        self._patience_seconds = self._last_look = self._last_alone = 0.0

    def keep_locks_for(self, seconds: float) -> None:
        """Let the dry run block other writers for this long before it yields."""
        self.holds_locks, self._patience_seconds = True, seconds
        self._last_alone = time.monotonic()

    def yield_if_blocking(self) -> None:
        now = time.monotonic()
        if not self.holds_locks or now - self._last_look < LOOKS_EVERY_SECONDS:
            return
        self._last_look = now
        if not is_blocking_others():
            self._last_alone = now
        elif now - self._last_alone > self._patience_seconds:
            raise DryRunPreempted


_current: ContextVar[Sandbox | None] = ContextVar("sandbox", default=None)
# The row numbers of the latest dry run. They are kept because its result is rendered later.
_numbers: ContextVar[range] = ContextVar("numbers of a dry run", default=range(0))


def current() -> Sandbox | None:
    return _current.get()


@contextmanager
def opened(*, as_of_one_instant: bool) -> Iterator[Sandbox]:
    is_outermost, outside = not connection.in_atomic_block, _current.set(sandbox := Sandbox())
    _numbers.set(range(sandbox.first_number, sandbox.first_number + NUMBERS_IN_A_RANGE))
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


def without_dry_run_numbers(shown: Any) -> Any:
    """Remove the latest dry run's temporary row numbers from blocks, messages or JSON."""
    match shown:
        case str() | Model():
            text = LONG_NUMBER.sub(_mask_dry_run_number, str(shown))
            return shown if text == str(shown) else text
        case Message() if shown.values:
            return Message(shown.template, without_dry_run_numbers(shown.values))
        case dict():
            return {name: without_dry_run_numbers(value) for name, value in shown.items()}
        case list():
            return [*map(without_dry_run_numbers, shown)]
        case tuple():
            return getattr(shown, "_make", tuple)(map(without_dry_run_numbers, shown))
    return shown


def _mask_dry_run_number(number: re.Match[str]) -> str:
    return "…" if int(number[0]) in _numbers.get() else number[0]
