"""Runs the timetable's due steps exactly once and in order, however often or late it is called."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import takewhile
from random import Random, SystemRandom
from typing import Any

from django.conf import settings
from django.db import DatabaseError, transaction
from django.db.models import F

from core.actors import TIMETABLE, Actor
from core.acts import Act, lock_books, operation
from core.calendar import DAY, Calendar, Time
from core.clock import day_of
from core.database import INFRASTRUCTURE_ERRORS, try_advisory_lock
from core.documents import Link
from core.messages import msg
from core.models import Outage, load_calendar
from core.refusals import Busy, Forbidden, NotAllowed, TooLate
from depository.jobs import Job
from depository.notifications.notices import alert_staff, announce, one_mail_bundle
from depository.recycling import backlog, due_items, item_types, queue
from operations.audit.checkpoints import audit_close
from operations.models import Step
from operations.timetable import uptime
from operations.timetable.steps import (
    AFTER_AN_OUTAGE,
    CHUNKED_JOBS,
    StepDefinition,
    has_late_work,
    refresh_queues,
    run_cycle,
    steps_for_day,
)
from repo import orders
from settlement import cycles, staged_cycles
from settlement.due_obligations import due_for_netting
from settlement.models import LATE, MAIN

log = logging.getLogger(__name__)

# Celery beat ticks every few seconds, so a cycle's secret start time stays this far from the end of
# its window.
MARGIN_SECONDS = 15
LATE_AFTER = timedelta(minutes=1)
# A step waits this long at most for the recycling queue's backlog.
BACKLOG_WAIT = timedelta(seconds=10)
# A cycle waits longer for backlog items that feed its deliveries, yet does not count as late.
DELIVERY_BACKLOG_WAIT = timedelta(seconds=30)
ITEMS_PER_CHUNK = 200
OFFERS_PER_CHUNK = 1000

Clock = Callable[[], datetime]
CycleRunner = Callable[[cycles.CyclePlan], None]


def run_due(clock: Clock, *, is_replay: bool = False) -> int:
    """Return how many steps ran. In a replay, each step runs exactly at its due time."""
    count, working_since = 0, clock()
    with try_advisory_lock("qoima.timetable") as is_alone:
        while is_alone:
            try:
                _continue_queue(clock, is_replay)
            except INFRASTRUCTURE_ERRORS:
                raise
            except Exception:
                log.exception("The queue's backlog failed, and the steps go on without it")
            if (step := next_step(clock())).due_at > clock():
                break
            if is_replay and (passed := _skip_idle_steps(step, clock())):
                count += passed
                continue
            _run_or_report(step, _fixed_clock(step.due_at) if is_replay else clock, working_since)
            count += 1
    return count


def _continue_queue(clock: Clock, is_replay: bool) -> None:
    """Work off the backlog in short operations, as of a moment before the next step."""
    began, reserved = clock(), set[orders.DailyOrderBook]()
    books: list[orders.DailyOrderBook] = []
    with one_mail_bundle():
        while True:
            books = books or [one for one in orders.unfinished_books() if one not in reserved]
            if not (books or backlog.exists()):
                return
            now, step, lane = clock(), next_step(clock()), ""
            waited = now - max(began, due_at := step.due_at)
            if waited > BACKLOG_WAIT:
                feeding = _lanes_feeding(step, now) if waited <= DELIVERY_BACKLOG_WAIT else []
                if not feeding:
                    return
                lane = backlog.next_lane(feeding)
            has_begun = Step.objects.exclude(done_at=None).filter(due_at=due_at).exists()
            as_of = min(now, due_at if has_begun else due_at - timedelta.resolution)
            at = as_of if is_replay else now
            with operation(TIMETABLE, at, item_types.CONTINUATION, as_of=as_of) as act:
                queue.continue_backlog(act, lane)
            if books and not lane:
                book = books.pop(0)
                try:
                    with operation(TIMETABLE, at, orders.CONTINUATION, as_of=as_of) as act:
                        orders.continue_matching(act, book)
                except Busy:
                    # A file import has reserved an order, so its book waits for the next tick.
                    reserved.add(book)


def _lanes_feeding(step: Step, now: datetime) -> list[str]:
    """The backlog's lanes that could change what this step settles."""
    act = Act.of(TIMETABLE, now, step.due_at)
    if not any(
        definition.cycle and definition.name == step.name
        for definition in steps_for_day(act.calendar, step.day)
    ):
        return []
    due = (
        due_for_netting(step.day, repo_legs_join=True).filter(isin__in=backlog.assets()).order_by()
    )
    return queue.lanes_feeding(act, due.values_list("seller_account", "isin").distinct())


def next_step(now: datetime) -> Step:
    """The earliest step not yet done. Days are planned as they are reached."""
    while not (step := Step.objects.filter(done_at=None).first()):
        with transaction.atomic():
            lock_books()
            if not Step.objects.filter(done_at=None).exists():
                last = Step.objects.order_by("day").last()
                plan_day(load_calendar(), last.day + DAY if last else day_of(now))
    return step


def plan_day(calendar: Calendar, day: date) -> None:
    """Make the day's steps match the calendar. A secret start time that still fits is kept."""
    wanted = steps_for_day(calendar, day)
    steps = Step.objects.filter(day=day)
    steps.filter(done_at=None).exclude(name__in=[definition.name for definition in wanted]).delete()
    planned = {step.name: step for step in steps}
    new = []
    for rank, definition in enumerate(wanted):
        step = planned.get(definition.name)
        if not step:
            new.append(
                Step(day=day, name=definition.name, rank=rank, due_at=_pick_due_time(definition))
            )
        elif not step.done_at and not _fits(definition, step.due_at):
            steps.filter(pk=step.pk).update(due_at=_pick_due_time(definition))
    Step.objects.bulk_create(new)


def run_late_batch(actor: Actor, clock: Clock) -> None:
    """An extra late batch, started by staff."""
    with operation(actor, clock(), "run_batch") as act:
        _require_batch_window(act)

    def operate(planned: cycles.CyclePlan) -> None:
        with operation(actor, clock(), "run_batch") as act:
            _require_batch_window(act)
            run_cycle(act.as_timetable(), planned)
            act.audit(f"day:{act.day}", msg("Late batch"))

    _carry_out_cycle(act, LATE, operate, operate)


def record_outage(began_at: datetime, ended_at: datetime) -> None:
    """Call this before running the missed steps, so that they find the deadlines already moved."""
    with operation(TIMETABLE, ended_at, "outage", as_of=began_at) as act:
        Outage.objects.create(began_at=began_at, ended_at=ended_at)
        text = msg(
            "The depository was down from {start} to {end}. A deadline that fell in that time "
            "runs to the same time on the next business day.",
            start=act.as_of,
            end=act.at,
        )
        act.audit(f"day:{act.day}", text)
        announce(act, text)
        for work in AFTER_AN_OUTAGE:
            work(act)


def replan(act: Act, day: date) -> None:
    if Step.objects.filter(day=day).exists():
        plan_day(act.calendar, day)


def _skip_idle_steps(first: Step, until: datetime) -> int:
    """Mark a run of empty late batches done in one operation. They fill most of a replayed day."""
    if not first.name.startswith(LATE) or has_late_work(first.day):
        return 0
    with operation(TIMETABLE, first.due_at, first.name) as act:
        idle = {
            definition.name: definition
            for definition in steps_for_day(act.calendar, first.day)
            if definition.cycle in ("", LATE) and not definition.work
        }
        coming = Step.objects.filter(done_at=None, day=first.day, due_at__lte=until)
        steps = list(takewhile(lambda step: step.name in idle, coming))
        coming.filter(pk__in=[step.pk for step in steps]).update(done_at=F("due_at"), failure="")
        for step in steps:
            act = Act.of(TIMETABLE, step.due_at, name=step.name)
            act.audit(f"day:{step.day}", msg("{label}", label=idle[step.name].label))
        refresh_queues(act)
    return len(steps)


def _fixed_clock(moment: datetime) -> Clock:
    return lambda: moment


def _fits(definition: StepDefinition, moment: datetime) -> bool:
    return (
        definition.starts < moment < definition.ends
        if definition.ends
        else moment == definition.starts
    )


def _pick_due_time(definition: StepDefinition) -> datetime:
    if not definition.ends:
        return definition.starts
    seconds = int((definition.ends - definition.starts).total_seconds()) - MARGIN_SECONDS
    # A replay must be repeatable. Anywhere else, the start time must be unpredictable.
    chance = (
        Random(f"{definition.starts} {definition.name}") if settings.SCRATCH else SystemRandom()
    )
    return definition.starts + timedelta(seconds=chance.randint(1, max(1, seconds)))


def _require_batch_window(act: Act) -> None:
    if not (act.actor.is_staff and act.actor.may_write):
        raise Forbidden("Only an operator or a supervisor can run a batch.")
    if not act.is_before(Time.CUT_OFF):
        raise TooLate(
            "Nothing settles after the cut-off at {time}.", time=act.today_at(Time.CUT_OFF)
        )
    if not cycles.has_run(act.day, MAIN):
        raise NotAllowed("A late batch can run only after today's main cycle (5.2.10).")


def _run_or_report(step: Step, clock: Clock, working_since: datetime) -> None:
    try:
        _run(step, clock, working_since)
    except Exception as error:
        # The step was rolled back and blocks the later ones, so staff are alerted, once.
        log.exception("Step %s of %s failed", step.name, step.day)
        try:
            if Step.objects.filter(pk=step.pk, failure="").update(failure=repr(error)[:500]):
                text = msg(
                    "Step {step} of {day} failed, and will be tried again.",
                    step=step.name,
                    day=step.day,
                )
                alert_staff(Act.of(TIMETABLE, clock()), text, Link("", "home"))
        except DatabaseError:
            log.exception("The failure could not be recorded")
        raise


def _run(step: Step, clock: Clock, working_since: datetime) -> None:
    began = Act.of(TIMETABLE, clock(), step.due_at)
    definition = next(
        (d for d in steps_for_day(began.calendar, step.day) if d.name == step.name), None
    )
    if not definition:  # The calendar changed while the step was being fetched.
        plan_day(began.calendar, step.day)
        return
    if _shows_a_new_outage(began, working_since):
        record_outage(step.due_at, began.at)
    # Like the optimiser's search, the audit runs before the writer's lock is taken.
    fault = audit_close(began.at) if step.name == Time.CLOSE else None
    operate = partial(_execute_step, step, definition, clock, began, fault)
    for job in CHUNKED_JOBS:
        if job in definition.work:
            _run_in_chunks(step, job, clock, began)
    if due_items.enqueue_all_due in definition.work:
        _enqueue_in_chunks(step, clock, began)
    if definition.cycle:
        staged = partial(staged_cycles.carry_out, began, operate=operate)
        _carry_out_cycle(began, definition.cycle, staged, operate)
    else:
        operate(None)


def _run_in_chunks(step: Step, job: Job[Any], clock: Clock, began: Act) -> None:
    """Run a long job in chunks, leaving the last chunk to the step itself."""
    keys = list(job.due(began).values_list("pk", flat=True))
    if starts := range(0, len(keys) - ITEMS_PER_CHUNK, ITEMS_PER_CHUNK):
        with one_mail_bundle():
            for start in starts:
                with operation(TIMETABLE, clock(), step.name, as_of=step.due_at) as act:
                    some = keys[start : start + ITEMS_PER_CHUNK]
                    job.among(act, job.due(act).filter(pk__any=some))


def _enqueue_in_chunks(step: Step, clock: Clock, began: Act) -> None:
    """Read a long queue without the lock and move it to the backlog, where the step finds it."""
    offers = due_items.items_to_defer(began)
    for start in range(0, len(offers), OFFERS_PER_CHUNK):
        with operation(TIMETABLE, clock(), step.name, as_of=step.due_at) as act:
            due_items.defer_to_backlog(act, offers[start : start + OFFERS_PER_CHUNK])


def _carry_out_cycle(act: Act, kind: str, first: CycleRunner, again: CycleRunner) -> None:
    planned = cycles.CyclePlan(kind, method="quick")
    try:
        first(planned := cycles.plan(act, kind))
    except (Busy, Forbidden, TooLate, *INFRASTRUCTURE_ERRORS):
        raise
    except Exception:
        log.exception("The %s cycle failed, and runs again with care", kind)
        again(replace(planned, has_failed=True))


def _execute_step(
    step: Step,
    definition: StepDefinition,
    clock: Clock,
    began: Act,
    fault: str | None,
    planned: cycles.CyclePlan | None,
) -> None:
    with operation(TIMETABLE, clock(), step.name, as_of=step.due_at) as act:
        act.late = began.at > (definition.ends or definition.starts) + LATE_AFTER
        undone = Step.objects.filter(pk=step.pk, done_at=None, due_at=step.due_at)
        if not undone.update(done_at=act.at, late=act.late, failure=""):
            return
        if planned:
            run_cycle(act, planned)
        for work in definition.work:
            work(act)
        refresh_queues(act)
        if fault:
            alert_staff(act, msg("The audit of the books failed: {fault}", fault=fault))
        act.audit(f"day:{step.day}", msg("{label}", label=definition.label))
        if act.late and _previous_was_on_time(step):
            text = msg(
                "The timetable fell behind, from {due}. It is catching up.", due=definition.starts
            )
            alert_staff(act, text, Link("", "home"))


def _shows_a_new_outage(began: Act, working_since: datetime) -> bool:
    """Whether the step is late because of an unrecorded outage, and not just behind other steps."""
    too_late = began.as_of + uptime.DOWN_AFTER
    if began.calendar.was_down(began.as_of):
        return False
    is_long_overdue = began.at > too_late and uptime.up_since(began.at, working_since) > too_late
    if not (is_long_overdue or (began.at > began.as_of and uptime.was_down_at(began.as_of))):
        return False
    # A new site catches up on its first day too, but it was never down.
    return Step.objects.filter(done_at__isnull=False, late=False).exists()


def _previous_was_on_time(step: Step) -> bool:
    """False for a new site's first step, which has no predecessor and so has not fallen behind."""
    previous = Step.objects.filter(done_at__isnull=False).exclude(pk=step.pk).last()
    return bool(previous and not previous.late)
