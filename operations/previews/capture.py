"""Collects the effects of a dry run, including the queued work that the dry run triggers."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from core import effects
from core.actors import TIMETABLE
from core.acts import operation
from depository.recycling import backlog, queue, work_limit
from operations.previews.changes import Changes
from repo import orders

# Each turn does one operation's worth of work. The cap is there because a user is waiting.
MOST_TURNS = 20


@contextmanager
def capture_effects(at: datetime, changes: Changes) -> Iterator[Changes]:
    """Collect effects into `changes`, then run the backlog, which would follow within moments."""
    with effects.add_listener(changes):
        yield changes
        books: list[orders.DailyOrderBook] = []
        for _turn in range(MOST_TURNS if orders.may_have_deferred() else 0):
            if not (books := books or orders.unfinished_books()):
                break
            with operation(TIMETABLE, at, orders.CONTINUATION) as act:
                work_limit.renew()
                orders.continue_matching(act, books.pop(0))
        if not backlog.may_have_grown():
            return
        for _turn in range(MOST_TURNS):
            if not (lanes := backlog.lanes()):
                return
            with operation(TIMETABLE, at, "continue_queue") as act:
                work_limit.renew()
                queue.continue_backlog(act, lanes[0])
        changes.still_queued.update(backlog.parties())
