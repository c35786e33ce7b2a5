"""Lets a large cycle write its rows before it takes the writer's lock, so that other writes go on.

It is all one transaction, which nobody sees until the end. Under the lock the cycle checks the
books as any other does, and moves the net balances. If the two no longer fit, it is rolled back.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from django.db import transaction

from core.acts import Act, lock_books
from core.database import is_blocking_others, lock_timeout, written_by
from core.guards import enter_operation
from core.refusals import Busy
from ledger.staged_postings import StagedEntry, StagedEntryStale
from settlement import cycles
from settlement.cycles import CyclePlan, StagedCycle
from settlement.models import Obligation
from settlement.optimiser.problem import Selection

log = logging.getLogger(__name__)

# A smaller cycle holds the lock for about a second.
STAGE_FROM = 20_000
ATTEMPTS, ROWS_IN_AN_UPDATE = 2, 25_000
# Less than PostgreSQL's deadlock_timeout, so that it is the cycle that gives way, never a user.
LOCK_WAIT_SECONDS = 0.4


def carry_out(act: Act, planned: CyclePlan, operate: Callable[[CyclePlan], None]) -> None:
    """`operate` is the operation that runs the cycle. It may be called more than once."""
    for attempt in range(ATTEMPTS):
        if (size := len(planned.book or ())) - len(planned.left_out) < STAGE_FROM:
            break
        started = time.perf_counter()
        if attempt or len(planned.left_out):  # The books may have changed during the search.
            planned, chosen = cycles.refresh_plan(act, planned)
        else:
            chosen = np.ones(size, dtype=np.bool_)
        try:
            with transaction.atomic():
                staged = _stage(act, planned, chosen)
                _take_the_lock()
                operate(replace(_with_elapsed_time(planned, started), staged=staged))
                transaction.set_rollback(not staged.entry.is_posted)
            return
        except (StagedEntryStale, Busy) as cause:
            log.warning("The %s cycle must write its rows again. %s", planned.kind, cause)
            planned = _with_elapsed_time(planned, started)
    operate(planned)


def _stage(act: Act, planned: CyclePlan, chosen: Selection) -> StagedCycle:
    """Stage only plain trades, since the events that others send need the lock."""
    book = planned.book
    assert book is not None
    staged = StagedCycle(StagedEntry(), chosen & ~book.watched)
    ids = book.ids[staged.members]
    if not len(ids):
        raise StagedEntryStale("None of them can be written ahead.")
    as_read = Obligation.objects.filter(written_by(planned.writers))
    with lock_timeout(LOCK_WAIT_SECONDS):
        enter_operation()
        staged.entry.write(book.moves(staged.members))
        for start in range(0, len(ids), ROWS_IN_AN_UPDATE):
            some = ids[start : start + ROWS_IN_AN_UPDATE].tolist()
            if cycles.mark_settled(as_read.filter(pk__any=some), act.day, planned.kind) < len(some):
                raise StagedEntryStale("One of its obligations has changed.")
            _abort_if_blocking()
    return staged


def _take_the_lock() -> None:
    while True:
        with suppress(Busy), lock_timeout(LOCK_WAIT_SECONDS):
            return lock_books()
        _abort_if_blocking()


def _abort_if_blocking() -> None:
    """Whoever waits for one of the cycle's rows holds the writer's lock, and so blocks everyone
    else.
    """
    if is_blocking_others():
        raise StagedEntryStale("Somebody wants to change one of its obligations.")


def _with_elapsed_time(planned: CyclePlan, started: float) -> CyclePlan:
    return replace(planned, seconds=planned.seconds + time.perf_counter() - started)
