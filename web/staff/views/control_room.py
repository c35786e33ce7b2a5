"""The control room: the admin's home page, with the day's timetable, funding and health."""

from decimal import Decimal
from itertools import accumulate

from django.db.models import Max, QuerySet
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from cash.models import Reconciliation
from core import site
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.documents import (
    Badge,
    Block,
    Chart,
    Facts,
    Figures,
    Link,
    Milestone,
    Named,
    Note,
    Table,
    Tile,
    Timeline,
)
from core.messages import Translatable, label_for, msg
from core.money import Money, figure, from_minor
from core.refusals import Refusal
from depository.kinds.exception_queue import ExceptionItem
from depository.models import DeliveryFailure, Request
from depository.requests.kinds import KINDS
from fails import guarantee
from fails.models import Fail
from ledger.book_types import named_asset, named_holder
from ledger.journal import display_quantity
from operations.forecast import cash_positions
from operations.forecast.cash_positions import CashPosition
from operations.forecast.projection import forecast_days
from operations.membership import defaults
from operations.models import ForecastNeed, Step
from operations.monitoring import backup_status, health
from operations.timetable import scheduler
from operations.timetable.steps import steps_for_day
from settlement import partial_settlement
from settlement.models import LATE, Cycle
from web.common import day_progress
from web.common.list_counts import count_link, list_rows
from web.common.page_context import PageContext
from web.common.row_counts import overflow_note, show_all, shown_count_text
from web.staff.views import going_live

MOST = 8
CHECKS = {
    "database": _("Database"),
    "broker": _("Task broker"),
    "beat_and_worker": _("Beat and workers"),
    "timetable": _("Timetable"),
    "disk": _("Disk space"),
    "standby": _("Standby"),
    "writes": _("Writes"),
    "backup": _("Backup"),
}


def home(ctx: PageContext) -> HttpResponse:
    act, found = ctx.act, health.check()
    positions = cash_positions.projected_positions(act)
    progress, settlement = day_progress.settlement_today(act)
    timeline, escalating = _timeline(act), list_rows(act, "fails").filter(escalates=True)
    breaks = Reconciliation.breaks().order_by("day", "pk")
    return ctx.page(
        "staff/control_room.html",
        _("Control room"),
        top=[
            *_alarms(found, timeline),
            *going_live.control_room_blocks(act),
            _exceptions(act, escalating, breaks),
            timeline,
            Figures([*settlement, *_resources(act)]),
            progress,
        ],
        left=[
            *_in_default(act),
            *_near_cut_off(escalating),
            _funding(act, positions),
            shortfalls_table(positions, MOST),
            *_reconciliation(act, breaks),
        ],
        right=[_queue(), *_cycle_blocks(act), _health(found)],
    )


def run_batch(ctx: PageContext) -> HttpResponse:
    if not ctx.is_post:
        return ctx.redirect(Link("", "home"))
    try:
        scheduler.run_late_batch(ctx.actor, site.now)
    except Refusal as refusal:
        ctx.show_error(refusal)
        return ctx.redirect(Link("", "home"))
    return ctx.redirect(Link("", "home"), _("The batch has run."))


def shortfalls_table(positions: list[CashPosition], most: int) -> Table:
    first_day = ForecastNeed.objects.filter(shortfall__gt=0).order_by("day").values("day")[:1]
    short = ForecastNeed.objects.filter(shortfall__gt=0, day=first_day)
    needs = short.order_by("-blocked_minor")[:most]
    cash = {(one.day, one.party, one.currency): figure(*one.to_fund) for one in positions}
    rows = [
        (
            named_holder(n.holder, n.asset),
            named_asset(n.asset),
            cash.get((n.day, n.holder, n.asset), display_quantity(n.asset, int(n.shortfall))),
            Money(int(n.blocked_minor)),
        )
        for n in needs
    ]
    columns = [_("Account"), _("Asset"), _("Shortfall"), _("Blocks, KZT")]
    title = msg(
        "Shortfalls, by the value that each blocks {day}",
        day=msg("({day})", day=needs[0].day) if needs else "",
    )
    rest = overflow_note(short, most) if len(rows) == most else None
    return Table(title, columns, rows, _("The forecast finds none."), rest)


def _exceptions(act: Act, escalating: QuerySet[Fail], breaks: QuerySet[Reconciliation]) -> Figures:
    excepted = Request.waiting_for(CSD).filter(kind=ExceptionItem.name)
    counts = {
        _("Fails to decide"): count_link(act, "decisions"),
        _("Fails escalating today"): Link(
            escalating.count(), "list", "fails", {"escalates": "True"}
        ),
        _("In the exception queue"): Link(
            excepted.count(), "queue", query={"kind": ExceptionItem.name}
        ),
        _("Reconciliation breaks"): Link(
            breaks.count(), "list", "reconciliations", {"status": "break"}
        ),
        _("Bank entries in suspense"): count_link(act, "suspense"),
        _("Delivery failures"): Link(DeliveryFailure.stuck().count(), "outbox"),
    }
    return Figures([Tile(label, link, warning=bool(link.text)) for label, link in counts.items()])


def _resources(act: Act) -> list[Tile]:
    available = Money(guarantee.available_minor(act.day))
    return [
        Tile(_("Requests in the work queue"), Link(Request.waiting_for(CSD).count(), "queue")),
        Tile(_("Guarantee available, KZT"), Link(available, "guarantee")),
    ]


def _in_default(act: Act) -> list[Block]:
    rows = [
        (
            Named.of("participant", code := row.data["participant"]),
            row.data["reason"],
            row.link,
            count_link(act, "decisions", participant=code),
            Link(_("Open business"), "open_business", code),
        )
        for row in defaults.open_declarations()
    ]
    columns = [
        _("Participant"),
        _("Reason"),
        _("Declaration"),
        _("Fails to decide"),
        _("Next step"),
    ]
    return [Table(_("In default"), columns, rows)] if rows else []


def _timeline(act: Act) -> Timeline:
    steps = {step.name: step for step in Step.objects.filter(day=act.day)}
    first = Step.objects.exclude(done_at=None).first()
    # A new site catches up on its first day's earlier steps, which must not show as missed.
    installed = (first and first.done_at) or act.at
    milestones: list[Milestone] = []
    batches: list[Milestone] = []
    for one in sorted(steps_for_day(act.calendar, act.day), key=lambda one: one.starts):
        step = steps.get(one.name) or Step()
        late_at = (one.ends or one.starts) + scheduler.LATE_AFTER
        note = step.failure
        if late_at < installed and not step.failure:
            status = "before_installation"
        elif step.done_at:
            status, note = "late" if step.late else "done", f"{local(step.done_at):%H:%M:%S}"
        elif step.failure:
            status = "failed"
        else:
            status = "overdue" if act.at > late_at else "due"
        # Until a cycle has run, not even staff are shown more than its window.
        milestone = Milestone(one.label, one.starts, status, one.ends, note)
        is_routine = one.cycle == LATE and not one.work and status in ("done", "due")
        (batches if is_routine else milestones).append(milestone)
    milestones = sorted([*milestones, *_as_one_window(batches)], key=lambda one: one.starts)
    return Timeline(msg("Timetable for {day}", day=act.day), milestones, act.at)


def _as_one_window(batches: list[Milestone]) -> list[Milestone]:
    """Half-hourly batches would crowd out the other steps. One in trouble is shown by itself."""
    if not batches:
        return []
    done = sum(one.status == "done" for one in batches)
    note = msg("{part} of {whole}", part=done, whole=len(batches))
    first, last = batches[0], batches[-1]
    return [Milestone(_("Late batches"), first.starts, last.status, last.starts, note)]


def _name_of(cycle: Cycle) -> Translatable:
    return (
        _("Partial settlement")
        if cycle.method == partial_settlement.METHOD
        else label_for(cycle.kind)
    )


def _cycle_blocks(act: Act) -> list[Block]:
    cycles = list(Cycle.objects.filter(day=act.day, due__gt=0).order_by("pk"))
    rows = [
        (local(c.at).time(), _name_of(c), c.due, c.settled, Money(int(c.value_settled_minor)))
        for c in cycles
        if c.settled or c is cycles[0]
    ]
    columns = [_("Time"), _("Cycle"), _("Were due"), _("Settled"), _("Value, KZT")]
    blocks: list[Block] = [Table(_("Today's cycles"), columns, rows, _("None has run yet."))]
    if cycles:
        totals = [Decimal(0), *accumulate(from_minor(int(c.value_settled_minor)) for c in cycles)]
        times = [min(act.today_at(Time.OPEN), cycles[0].at), *(c.at for c in cycles)]
        if (until := min(act.at, act.today_at(Time.CLOSE))) > times[-1]:
            times, totals = [*times, until], [*totals, totals[-1]]
        blocks.append(
            Chart(_("Settled by the cycles through the day"), times, [(_("Value, KZT"), totals)])
        )
    return blocks


def _funding(act: Act, positions: list[CashPosition]) -> Table:
    day = forecast_days(act)[0]
    paying = [one for one in positions if one.day == day and one.needed_minor > 0]
    paying.sort(key=lambda one: one.free_minor - one.needed_minor)
    rows = [
        (
            Named.of("participant", one.party),
            Money(one.net_need_minor, one.currency),
            figure(one.free_minor, one.currency),
            figure(*one.to_fund) if one.to_fund.minor else Badge(one.status),
        )
        for one in paying[: 2 * MOST]
    ]
    return Table(
        msg("Funding for {day}", day=day),
        [_("Participant"), _("Net need"), _("Free cash"), _("Still to fund")],
        rows,
        _("Nobody has anything left to fund."),
        shown_count_text(len(rows), len(paying)) if len(paying) > len(rows) else None,
    )


def _queue() -> Table:
    waiting = Request.waiting_for(CSD)
    rows = [
        (row.due_at, row.link, KINDS[row.kind].title, Named.of("participant", row.sender))
        for row in waiting[:MOST]
    ]
    rest = overflow_note(waiting, MOST, Link(_("Show all"), "queue")) if len(rows) == MOST else None
    return Table(
        _("Work queue"),
        [_("Due"), _("Reference"), _("Kind"), _("Sent by")],
        rows,
        _("It is empty."),
        rest,
    )


def _near_cut_off(fails: QuerySet[Fail]) -> list[Block]:
    rows = [
        (f.link, Named.of("participant", f.participant), label_for(f.cause), f.obligation.money)
        for f in fails.order_by("pk")[:MOST]
    ]
    columns = [_("Obligation"), _("Participant"), _("Cause"), _("Amount")]
    rest = (
        overflow_note(fails, MOST, show_all("fails", escalates="True"))
        if len(rows) == MOST
        else None
    )
    title = _("Fails that escalate at today's cut-off")
    return [Table(title, columns, rows, rest=rest)] if rows else []


def _reconciliation(act: Act, breaks: QuerySet[Reconciliation]) -> list[Block]:
    last_day = Reconciliation.objects.aggregate(day=Max("day"))["day"]
    facts = [
        (_("Last reconciled"), last_day or _("nothing has been compared")),
        (_("Withdrawals not yet sent to the bank"), count_link(act, "unsent_withdrawals")),
    ]
    rows = [
        (one.link, one.day, named_asset(one.asset), display_quantity(one.asset, one.difference))
        for one in breaks[:MOST]
    ]
    columns = [_("Break"), _("Date"), _("Asset"), _("Difference")]
    oldest = [Table(_("Oldest breaks"), columns, rows)] if rows else []
    return [Facts(_("Reconciliation"), facts), *oldest]


def _alarms(found: health.Health, timeline: Timeline) -> list[Block]:
    """Failed health checks and failed steps, for the top of the page."""
    alarms = [
        msg("The health check “{check}” is failing.", check=CHECKS[name])
        for name, is_well in found.checks.items()
        if not is_well
    ]
    alarms += [
        msg("The step “{step}” has failed: {cause}", step=one.label, cause=one.note)
        for one in timeline.milestones
        if one.status == "failed"
    ]
    return [Note(one, warning=True) for one in alarms]


def _health(found: health.Health) -> Facts:
    # A standby is optional, so it is listed only when it is down.
    labels = {name: one for name, one in CHECKS.items() if name != "standby" or not found.standby}
    states = {name: "in_order" if is_well else "down" for name, is_well in found.checks.items()}
    if not found.disk:
        states["disk"] = "short"
    # A timetable or backup that has never run is neither failing nor in order.
    if found.timetable and not Step.objects.exclude(done_at=None).exists():
        states["timetable"] = "none_yet"
    if not (found.backup_trouble or backup_status.state().made_at):
        states["backup"] = "none_yet"
    return Facts(
        _("Health"),
        [
            *((label, Badge(states[name])) for name, label in labels.items()),
            *([(_("Cause"), found.backup_trouble)] if found.backup_trouble else []),
        ],
    )
