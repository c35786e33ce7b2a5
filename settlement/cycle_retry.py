"""Reruns a failed settlement cycle without the obligations that it cannot post, so that the day
goes on.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act, rolled_back
from depository import jobs
from settlement import cycles
from settlement.cycles import CyclePlan
from settlement.due_obligations import DueObligations
from settlement.models import LATE, Obligation

# With more than this, the fault is not that of a few obligations.
MAX_EXCLUDED = 10


def run(act: Act, planned: CyclePlan) -> bool:
    """Run the cycle, and return whether anything settled."""
    planned, outcome = replace(planned, book=None), []
    for count in range(MAX_EXCLUDED + 1):
        if not (error := jobs.try_in_savepoint(lambda: outcome.append(cycles.run(act, planned)))):
            return outcome[-1]
        culprits: list[Obligation] = []
        if count < MAX_EXCLUDED:
            jobs.try_in_savepoint(partial(_find_culprit, act, planned, culprits))
        if not culprits:
            break
        jobs.add_to_exception_queue(act, RETRY_OBLIGATION, culprits[0], error)
    assert error
    jobs.add_to_exception_queue(act, RETRY_CYCLE, None, error)
    # Record an empty cycle, since later steps ask whether it has run. The next batch takes all that
    # is left.
    return cycles.run(act, CyclePlan(planned.kind, method=cycles.NOT_POSTED))


def _find_culprit(act: Act, planned: CyclePlan, found: list[Obligation]) -> None:
    """Find by bisection the oldest obligation that cannot be posted with those before it."""
    book = cycles.load_due(act, cycles.outcome_of(act, planned.kind).unsettled)

    def fails(count: int) -> bool:
        return bool(_dry_run(act, planned, book.only(np.arange(len(book)) < count)))

    if 0 < (count := bisect_left(range(len(book) + 1), True, key=fails)) <= len(book):
        found.append(unit_of_work.get(Obligation, int(book.ids[count - 1])))


def _dry_run(act: Act, planned: CyclePlan, book: DueObligations) -> Exception | None:
    with rolled_back():
        return jobs.try_in_savepoint(lambda: cycles.settle_what_can(act, planned, book))


def _retry(act: Act, one: Obligation | None = None) -> None:
    """Only test whether posting would fail again. The obligation settles in the next batch."""
    due = cycles.outcome_of(act, LATE).unsettled
    book = cycles.load_due(act, due, despite=str(one.pk) if one else "")
    if error := _dry_run(act, CyclePlan(LATE), book):
        raise error


RETRY_OBLIGATION = jobs.Job(
    cycles.SETTLE_NET,
    _("Settling an obligation"),
    lambda act: cycles.outcome_of(act, LATE).unsettled,
    _retry,
)
RETRY_CYCLE = jobs.SingleStepJob("cycle", _("Settlement cycle"), _retry)
