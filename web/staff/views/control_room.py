"""The control room: the admin's home page, with the day's timetable, funding and health."""

from collections import Counter
from decimal import Decimal
from itertools import accumulate

from django.db.models import Max, Sum
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from cash.models import Reconciliation
from core import site
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.clock import local
from core.documents import Badge, Block, Chart, Facts, Figures, Link, Note, Table
from core.messages import Translatable, label_for, msg
from core.money import KZT, Money, from_minor, round_half_up
from core.refusals import Refusal
from depository.models import DeliveryFailure, Rate, Request
from depository.requests.kinds import KINDS
from fails import guarantee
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
from settlement.models import SETTLED, UNSETTLED, Cycle, Total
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
    return ctx.page(
        "staff/control_room.html",
        _("Control room"),
        top=[*_alarm(found), *going_live.control_room_blocks(act)],
        figures=_headline(act),
        left=[_timeline(act), _health(found), *_reconciliation(act)],
        right=[
            *_in_default(act),
            *_cycle_blocks(act),
            _funding(act, positions),
            shortfalls_table(positions, MOST),
            _queue(),
            _near_cut_off(act),
        ],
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
    cash = {(one.day, one.party, one.currency): Money(one.to_fund.minor) for one in positions}
    rows = [
        (
            n.holder,
            n.asset,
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


def _headline(act: Act) -> Figures:
    """The headline figures. Obligations are counted from `Total`, as there may be a million."""
    rates, counts, values = Rate.all_at(act.as_of), Counter[bool](), Counter[bool]()
    today = Total.objects.filter(settlement_date=act.day, status=SETTLED)
    due = Total.objects.filter(settlement_date__lte=act.day, status__in=UNSETTLED)
    for status, currency, count, value in (
        (today | due).values_list("status", "currency").annotate(Sum("count"), Sum("value_minor"))
    ):
        counts[status == SETTLED] += count
        values[status == SETTLED] += round_half_up(value * rates.get(currency, 1))
    unsettled = Link(counts[False], "list", "unsettled", {"due": "True"})
    settled = {"status": SETTLED, "settlement_date": str(act.day)}
    return Figures(
        [
            (
                msg("Due today and settled: {value}", value=Money(values[True], KZT)),
                Link(counts[True], "list", "obligations", settled),
            ),
            (msg("Due and unsettled: {value}", value=Money(values[False], KZT)), unsettled),
            (_("In the work queue"), Link(Request.waiting_for(CSD).count(), "queue")),
            (_("Fails to decide"), count_link(act, "decisions")),
            (_("Stuck in the outboxes"), Link(DeliveryFailure.stuck().count(), "outbox")),
            (
                _("Guarantee available, KZT"),
                Link(Money(guarantee.available_minor(act.day)), "guarantee"),
            ),
        ]
    )


def _in_default(act: Act) -> list[Block]:
    rows = [
        (
            Link(code := row.data["participant"], "open_business", code),
            row.data["reason"],
            row.link,
            count_link(act, "decisions", participant=code),
        )
        for row in defaults.open_declarations()
    ]
    columns = [_("Participant"), _("Reason"), _("Declaration"), _("Fails to decide")]
    return [Table(_("In default"), columns, rows)] if rows else []


def _timeline(act: Act) -> Table:
    steps = {step.name: step for step in Step.objects.filter(day=act.day)}
    first = Step.objects.exclude(done_at=None).first()
    # A new site catches up on its first day's earlier steps, which must not show as missed.
    installed = (first and first.done_at) or act.at
    rows = []
    for definition in sorted(
        steps_for_day(act.calendar, act.day), key=lambda definition: definition.starts
    ):
        step = steps.get(definition.name) or Step()
        # Until a cycle has run, not even staff are shown its exact start time.
        when = f"{definition.starts:%H:%M}" + (
            f"\N{WORD JOINER}–\N{WORD JOINER}{definition.ends:%H:%M}" if definition.ends else ""
        )
        is_past = (definition.ends or definition.starts) + scheduler.LATE_AFTER < installed
        if is_past and not step.failure:
            rows.append((when, definition.label, Badge("before_installation"), ""))
            continue
        if step.done_at:
            state = "late" if step.late else "done"
        elif step.failure:
            state = "failed"
        else:
            state = (
                "overdue"
                if act.at > (definition.ends or definition.starts) + scheduler.LATE_AFTER
                else "due"
            )
        ran = f"{local(step.done_at):%H:%M:%S}" if step.done_at else step.failure
        rows.append((when, definition.label, Badge(state), ran))
    return Table(
        msg("Timetable for {day}", day=act.day),
        [_("Time"), _("Step"), _("Status"), _("Ran at")],
        rows,
    )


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
            Link(one.party, "participant", one.party),
            Money(one.net_need_minor, one.currency),
            Money(one.free_minor),
            Money(one.to_fund.minor) if one.to_fund.minor else Badge(one.status),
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
    rows = [(row.due_at, row.link, KINDS[row.kind].title, row.sender) for row in waiting[:MOST]]
    rest = overflow_note(waiting, MOST, Link(_("Show all"), "queue")) if len(rows) == MOST else None
    return Table(
        _("Work queue"),
        [_("Due"), _("Reference"), _("Kind"), _("Sent by")],
        rows,
        _("It is empty."),
        rest,
    )


def _near_cut_off(act: Act) -> Table:
    fails = list_rows(act, "fails").filter(escalates=True)
    rows = [
        (f.link, f.participant, label_for(f.cause), f.obligation.money)
        for f in fails.order_by("pk")[:MOST]
    ]
    columns = [_("Obligation"), _("Participant"), _("Cause"), _("Amount")]
    rest = (
        overflow_note(fails, MOST, show_all("fails", escalates="True"))
        if len(rows) == MOST
        else None
    )
    return Table(_("Fails that escalate at today's cut-off"), columns, rows, _("None."), rest)


def _reconciliation(act: Act) -> list[Block]:
    last_day = Reconciliation.objects.aggregate(day=Max("day"))["day"]
    breaks = Reconciliation.breaks().order_by("day", "pk")
    count = Link(breaks.count(), "list", "reconciliations", {"status": "break"})
    facts = [
        (_("Last reconciled"), last_day or _("never")),
        (_("Breaks"), count if last_day else _("nothing has been compared")),
        (_("Bank entries in suspense"), count_link(act, "suspense")),
        (_("Withdrawals not yet sent to the bank"), count_link(act, "unsent_withdrawals")),
    ]
    rows = [
        (one.link, one.day, one.asset, display_quantity(one.asset, one.difference))
        for one in (breaks[:MOST] if count.text else ())
    ]
    columns = [_("Break"), _("Date"), _("Asset"), _("Difference")]
    oldest = [Table(_("Oldest breaks"), columns, rows)] if rows else []
    return [Facts(_("Reconciliation"), facts), *oldest]


def _alarm(found: health.Health) -> list[Block]:
    """Failed health checks, for the top of the page, since the health box is far down."""
    return [
        Note(msg("Not in order: {check}", check=CHECKS[name]), warning=True)
        for name, is_well in found.checks.items()
        if not is_well
    ]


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
