"""The one way to learn what something would do: run the real code, and roll it back."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from django.db import DatabaseError
from psycopg import errors

from core import sandbox
from core.acts import SAVEPOINT_RETRY_ERRORS, lock_books, write_transaction
from core.refusals import Busy
from core.sandbox import DryRunPreempted

T = TypeVar("T")

# How long a dry run that had to take the writer's lock may then keep others waiting.
MAX_BLOCKING_SECONDS = 0.5
# What PostgreSQL says when a real operation has got to a row first.
COLLISIONS = (
    errors.SerializationFailure,
    errors.LockNotAvailable,
    errors.DeadlockDetected,
    errors.UniqueViolation,
)


def dry_run(work: Callable[[], T], patience_seconds: float = MAX_BLOCKING_SECONDS) -> T:
    """Run `work`, roll it back and return its result. `work` must be safe to start again.

    It is tried beside the other writers first. If it collides with one, it is tried under the
    writer's lock, and raises Busy if it keeps them waiting for longer than `patience_seconds`.
    """
    try:
        return _attempt(work, patience_seconds=None)
    except DatabaseError as error:
        if not (isinstance(error, DryRunPreempted) or isinstance(error.__cause__, COLLISIONS)):
            raise
    try:
        return _attempt(work, patience_seconds)
    except DryRunPreempted:
        raise Busy from None


def _attempt(work: Callable[[], T], patience_seconds: float | None) -> T:
    """Try one unit of work first, which writes least.

    If a step must be undone, use one per step.
    """
    try:
        return _run(work, patience_seconds, as_one_batch=True)
    except SAVEPOINT_RETRY_ERRORS:
        return _run(work, patience_seconds, as_one_batch=False)


def _run(work: Callable[[], T], patience_seconds: float | None, *, as_one_batch: bool) -> T:
    """Without `patience_seconds`, take no writer's lock and yield to other writers at once."""
    with sandbox.opened(as_of_one_instant=patience_seconds is None) as box:
        if patience_seconds is not None:
            lock_books()
            box.keep_locks_for(patience_seconds)
        with write_transaction(is_optimistic=True) if as_one_batch else nullcontext() as shared:
            result = work()
            if shared:
                shared.discard()  # Whatever no query has needed is never written.
    return result
