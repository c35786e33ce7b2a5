"""A cycle that has failed runs again without what it cannot post, so that the day goes on."""

from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np
from django.utils.translation import gettext_lazy as _

from core import batch
from core.acts import Act, rolled_back
from depository import jobs
from settlement import cycles
from settlement.book import Book
from settlement.cycles import Plan
from settlement.models import LATE, Obligation

# With more than this, the fault is not that of a few obligations.
MOST_SET_ASIDE = 10


def run(act: Act, planned: Plan) -> bool:
    """Whether anything settled."""
    planned, outcome = replace(planned, book=None), []
    for count in range(MOST_SET_ASIDE + 1):
        if not (error := jobs.attempt(lambda: outcome.append(cycles.run(act, planned)))):
            return outcome[-1]
        culprits: list[Obligation] = []
        if count < MOST_SET_ASIDE:
            jobs.attempt(partial(_find_culprit, act, planned, culprits))
        if not culprits:
            break
        jobs.put_aside(act, ONE_OBLIGATION, culprits[0], error)
    assert error
    jobs.put_aside(act, WHOLE_CYCLE, None, error)
    # Later steps ask whether it has run. The next batch takes all that it has left.
    return cycles.run(act, Plan(planned.kind, method=cycles.NOTHING))


def _find_culprit(act: Act, planned: Plan, found: list[Obligation]) -> None:
    """The oldest obligation that cannot be posted together with those before it, by halving."""
    book = cycles.read(act, cycles.outcome_of(act, planned.kind).unsettled)

    def fails(count: int) -> bool:
        return bool(_rehearse(act, planned, book.only(np.arange(len(book)) < count)))

    if 0 < (count := bisect_left(range(len(book) + 1), True, key=fails)) <= len(book):
        found.append(batch.get(Obligation, int(book.ids[count - 1])))


def _rehearse(act: Act, planned: Plan, book: Book) -> Exception | None:
    with rolled_back():
        return jobs.attempt(lambda: cycles.settle_what_can(act, planned, book))


def _retry(act: Act, one: Obligation | None = None) -> None:
    """It settles with the next batch. This only finds out whether that would fail again."""
    due = cycles.outcome_of(act, LATE).unsettled
    book = cycles.read(act, due, despite=str(one.pk) if one else "")
    if error := _rehearse(act, Plan(LATE), book):
        raise error


ONE_OBLIGATION = jobs.Job(
    cycles.SETTLE_NET,
    _("Settling an obligation"),
    lambda act: cycles.outcome_of(act, LATE).unsettled,
    _retry,
)
WHOLE_CYCLE = jobs.WholeJob("cycle", _("Settlement cycle"), _retry)
