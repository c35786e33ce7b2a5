"""How much of the queue one transaction may work through while it holds the writer's lock.

The work is counted and not timed, so that a preview stops where its booking will.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from core import unit_of_work

MAX_TRIES = 100
# Each row of a file earns this many more, so that an ordinary file never runs out.
TRIES_PER_OPERATION = 4
# In a cycle, each participant has this many times MAX_TRIES for what feeds its deliveries.
SHARES_IN_A_CYCLE = 3

_is_unlimited: ContextVar[bool] = ContextVar("is_unlimited", default=False)
_is_files_dry_run: ContextVar[bool] = ContextVar("is_files_dry_run", default=False)
_spent: WeakKeyDictionary[unit_of_work.UnitOfWork, int] = WeakKeyDictionary()
_spent_in_a_cycle: WeakKeyDictionary[unit_of_work.UnitOfWork, Counter[str]] = WeakKeyDictionary()


@contextmanager
def unlimited() -> Iterator[None]:
    """Lift the limit for a replay, in which no other writer waits."""
    outside = _is_unlimited.set(True)
    try:
        yield
    finally:
        _is_unlimited.reset(outside)


@contextmanager
def file_dry_run() -> Iterator[None]:
    """A file's dry run is one transaction that stands for many, so its orders fill
    without a limit.
    """
    outside = _is_files_dry_run.set(True)
    try:
        yield
    finally:
        _is_files_dry_run.reset(outside)


def is_limited() -> bool:
    return not _is_unlimited.get()


def is_exhausted() -> bool:
    return is_limited() and _spent.get(unit_of_work.require_current(), 0) >= MAX_TRIES


def spend(tries: int = 1) -> None:
    shared = unit_of_work.require_current()
    _spent[shared] = max(0, _spent.get(shared, 0) + tries)


def spend_on_an_order(tries: int) -> bool:
    """Spend tries on an order's fills. Returns whether any were left."""
    if _is_files_dry_run.get():
        return True
    if has_some := not is_exhausted():
        spend(tries)
    return has_some


def spend_in_a_cycle(party: str) -> bool:
    """Whether the participant had a try left."""
    spent = _spent_in_a_cycle.setdefault(unit_of_work.require_current(), Counter())
    spent[party] += 1
    return spent[party] <= SHARES_IN_A_CYCLE * MAX_TRIES


def renew() -> None:
    spend(-MAX_TRIES)


def top_up() -> None:
    spend(-TRIES_PER_OPERATION)
