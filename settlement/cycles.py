"""Runs a net settlement cycle: choose obligations on a snapshot, then take the writer's lock,
recheck the choice against the balances, and post.
"""

import time
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

import numpy as np
from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.database import rows_by_writer, snapshot
from core.documents import Link
from core.fields import Quantity
from core.messages import label_for, msg
from core.parameters import Parameter
from depository import jobs
from depository.notifications import notices
from ledger.journal import post_covered
from ledger.staged_postings import CAUSE, StagedEntry, StagedEntryStale
from settlement import earmarks
from settlement.due_obligations import DueObligations, due_for_netting, has_any
from settlement.funding import usable_balances
from settlement.models import LATE, MAIN, REPO, SETTLED, Cycle, Obligation
from settlement.obligations import publish_settled
from settlement.optimiser import greedy
from settlement.optimiser.problem import Integers, Problem, Selection
from settlement.optimiser.search import SearchResult, optimise

SETTLE_NET = "settle_net"
# The method of a cycle that could not be posted at all.
NOT_POSTED = "set_aside"
EFFORT = Parameter(
    "cycle_effort_percent",
    Quantity(_("Optimisation effort of a cycle, %; 0 uses the quick selection"), zero=True),
    "100",
)


@dataclass(frozen=True)
class StagedCycle:
    """What `settlement/staged_cycles.py` has posted and marked as settled, before the lock."""

    entry: StagedEntry
    # Which of the plan's due obligations were staged.
    members: Selection


@dataclass(frozen=True)
class CyclePlan:
    kind: str
    # What the search would leave out, by obligation id.
    left_out: Integers = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    digest: str = ""
    method: str = "everything"
    # How much more than the chosen set any set could be worth.
    gap: float = 0
    one_by_one_minor: int = 0
    seconds: float = 0
    # The due obligations. While none has changed, they need not be read again under the lock.
    book: DueObligations | None = None
    writers: dict[str, int] = field(default_factory=dict)
    staged: StagedCycle | None = None
    # Whether the cycle has failed once. See settlement/cycle_retry.py.
    has_failed: bool = False


@dataclass(frozen=True)
class CycleOutcome:
    kind: str
    # Everything that was due in the cycle and is still unsettled.
    unsettled: QuerySet[Obligation]


def has_run(day: date, kind: str) -> bool:
    return unit_of_work.get_or_compute(
        Cycle, (day, kind), lambda: Cycle.objects.filter(day=day, kind=kind).exists()
    )


def plan(act: Act, kind: str) -> CyclePlan:
    """Choose what to settle, without the writer's lock."""
    started = time.perf_counter()
    with snapshot():
        if not (writers := rows_by_writer(due := _due(act, kind))):
            return CyclePlan(kind)
        book = load_due(act, due)
        problem = _problem(act, book)
        last = Cycle.objects.filter(due__gt=0).order_by("pk").last()
        effort = EFFORT.on(act.day)
    nothing = ~problem.everything()
    digest = book.digest(problem, nothing)
    if last and last.leftover_digest == digest:
        gap = float(last.bound_minor - last.value_settled_minor)
        result, one_by_one_minor = SearchResult(nothing, gap, "unchanged"), 0
    else:
        result = optimise(problem, effort / 100)
        one_by_one_minor = book.value_minor(greedy.settle_without_netting(problem))
    return CyclePlan(
        kind,
        book.ids[~result.chosen],
        digest,
        result.method,
        max(0.0, result.bound - problem.value(result.chosen)),
        one_by_one_minor,
        time.perf_counter() - started,
        book,
        writers,
    )


def refresh_plan(act: Act, planned: CyclePlan) -> tuple[CyclePlan, Selection]:
    """The plan with its due obligations brought up to date, and which of them would settle."""
    with snapshot():
        due, book = _due(act, planned.kind), planned.book
        if (writers := rows_by_writer(due)) != planned.writers or book is None:
            book = load_due(act, due)
        chosen = _choose(book, _problem(act, book), planned)
    return replace(planned, left_out=book.ids[~chosen], book=book, writers=writers), chosen


def run(act: Act, planned: CyclePlan) -> bool:
    """Post the planned cycle, and return whether anything settled."""
    started = time.perf_counter()
    kind, due = planned.kind, _due(act, planned.kind)
    book, staged = planned.book, planned.staged
    if book and staged:
        members = staged.members
        writers, staged_count = rows_by_writer(due), int(members.sum())
        is_same = sum(writers.values()) + staged_count == sum(planned.writers.values())
        if not (is_same and writers.keys() <= planned.writers.keys()):
            ahead = book.only(members)
            book = load_due(act, due, ahead)
            members = np.isin(book.ids, ahead.ids)
    elif kind == LATE and not has_any(due):
        return False
    elif book is None or rows_by_writer(due) != planned.writers:
        book = load_due(act, due)
    problem = _problem(act, book)
    chosen = ~problem.everything()
    if planned.method != NOT_POSTED:
        chosen = _choose(book, problem, planned)
        _settle(act, kind, book, chosen, staged and replace(staged, members=members))

    # The main and repo cycles are recorded even when empty: later steps ask whether they have run.
    if len(book) or kind != LATE:
        as_planned = planned.digest == book.digest(problem, ~problem.everything())
        value_due, value_settled = book.value_minor(problem.everything()), book.value_minor(chosen)
        Cycle.objects.create(
            day=act.day,
            at=act.at,
            kind=kind,
            due=len(book),
            settled=int(chosen.sum()),
            value_due_minor=value_due,
            value_settled_minor=value_settled,
            bound_minor=_bound(book, chosen, planned, value_settled, value_due)
            if as_planned
            else value_due,
            one_by_one_minor=planned.one_by_one_minor,
            method=planned.method,
            leftover_digest=book.digest(problem, chosen) if as_planned else "",
            seconds=Decimal(f"{planned.seconds + time.perf_counter() - started:.3f}"),
        )
    _tell_parties(act, kind, book, chosen)
    return bool(chosen.any())


def outcome_of(act: Act, kind: str) -> CycleOutcome:
    return CycleOutcome(kind, _due(act, kind))


def _due(act: Act, kind: str) -> QuerySet[Obligation]:
    return due_for_netting(act.day, repo_legs_join=kind == REPO or has_run(act.day, REPO))


def mark_settled(rows: QuerySet[Obligation], day: date, kind: str) -> int:
    return rows.update(status=SETTLED, settled_on=day, settled_in=kind)


def load_due(
    act: Act, due: QuerySet[Obligation], beside: DueObligations | None = None, despite: str = ""
) -> DueObligations:
    aside = jobs.keys_in_exception_queue(SETTLE_NET) - {despite}
    return DueObligations.read(
        due.filter(held=False).exclude(pk__in=aside), act.day, act.as_of, beside
    )


def settle_what_can(act: Act, planned: CyclePlan, book: DueObligations) -> None:
    _settle(act, planned.kind, book, _choose(book, _problem(act, book), planned), None)


def _choose(book: DueObligations, problem: Problem, planned: CyclePlan) -> Selection:
    if problem.is_valid(everything := problem.everything()):
        return everything
    chosen = greedy.repair(problem, ~np.isin(book.ids, planned.left_out))
    return book.within_advances(problem, chosen)


def _problem(act: Act, book: DueObligations) -> Problem:
    return book.problem(usable_balances(act, book.keys) if len(book) else {})


def _bound(
    book: DueObligations, chosen: Selection, planned: CyclePlan, value_settled: int, value_due: int
) -> int:
    # The search weighs overdue obligations double, so another set could swap them for twice the
    # value.
    doubled = book.value_minor(chosen & book.overdue)
    return min(value_due, value_settled + doubled + round(planned.gap))


def _settle(
    act: Act, kind: str, book: DueObligations, chosen: Selection, staged: StagedCycle | None
) -> None:
    if staged and (staged.members & ~chosen).any():
        raise StagedEntryStale("A balance that it needs has moved.")
    if not chosen.any():
        return
    earmarks.release_for(
        act, book.ids[chosen & (book.watched | book.paid_with_advances())].tolist()
    )
    rest = chosen & ~staged.members if staged else chosen
    if staged:
        staged.entry.post(act, kind, book.moves(rest))
    else:
        post_covered(act, CAUSE, kind, book.moves(rest))
    mark_settled(Obligation.objects.filter(pk__any=book.ids[rest].tolist()), act.day, kind)
    watched = Obligation.objects.filter(pk__any=book.ids[chosen & book.watched].tolist())
    publish_settled(act, list(watched.order_by("pk")))


def _tell_parties(act: Act, kind: str, book: DueObligations, chosen: Selection) -> None:
    settled, left = book.count_by_party(chosen), book.count_by_party(~chosen)
    told = settled.keys() | (left.keys() if kind == MAIN else set())
    notices.send(
        notices.draft(
            act,
            party,
            msg(
                "Settlement cycle ({kind}): {settled} of your obligations settled, {left} did not.",
                kind=label_for(kind),
                settled=settled[party],
                left=left[party],
            ),
            Link("", "list", "obligations"),
        )
        for party in sorted(told - {CSD})
    )
