"""Pages for statements, settlement efficiency, the calendar and the standard reports."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction
from operator import add
from typing import Any

from django.core.exceptions import BadRequest
from django.db.models import Count, QuerySet, Sum
from django.http import Http404, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404
from django.utils.translation import get_language
from django.utils.translation import gettext_lazy as _

from core.calendar import DAY, Time, public_holidays
from core.documents import Badge, Block, Buttons, Document, Link, Named, Note, Table
from core.fields import Code, Date, Quantity
from core.messages import msg
from core.money import KZT, Money, round_half_up, to_places
from core.refusals import Refusal
from depository import statements
from depository.kinds.market_rules import DAY_KIND, time_label
from depository.models import Participant, Rate
from depository.requests import permissions
from depository.requests.kinds import KINDS
from fails.models import KNOCK_ON, Fail
from gateway.reports import REPORTS
from gateway.standby_reads import read_from_standby
from settlement.models import EXCHANGE, NET_STREAMS, REPO_CLOSE, Obligation
from web.common.listing import visible_to_actor
from web.common.page_context import PageContext
from web.common.responses import render_document, table_download
from web.common.views import corporate_actions


@read_from_standby
def statement(ctx: PageContext, day: str = "") -> HttpResponse:
    try:
        usual = Date("").optional(ctx.act.day).clean(day)
    except Refusal:
        raise Http404 from None
    last_day = ctx.query("to", Date("").optional(usual))
    first_day = ctx.query("from", Date("").optional(last_day))
    if first_day > last_day:
        raise BadRequest(str(_("The period ends before it starts.")))
    choices: list[tuple[object, ...]] = [
        ("from", _("From"), "date", first_day),
        ("to", _("To"), "date", last_day),
    ]
    code = ctx.actor.party
    if ctx.actor.is_staff:
        codes = list(Participant.objects.values_list("code", flat=True))
        if not codes:
            return render_document(ctx, Document(_("Statements"), [Note(_("None."))]))
        code = ctx.query("participant", Code("").optional(codes[0]))
        choices.append(("participant", _("Participant"), codes, code))
    document = statements.participant_document(
        get_object_or_404(Participant, pk=code), first_day, last_day
    )
    return render_document(ctx, document, choices=choices)


@read_from_standby
def efficiency(ctx: PageContext) -> HttpResponse:
    act = ctx.act
    first_day = ctx.query("date", Date("").optional(act.day)).replace(day=1)
    last_day = min(act.day, (first_day + timedelta(days=32)).replace(day=1) - DAY)
    rates = Rate.all_at(act.as_of)
    due = Obligation.objects.filter(
        origin__in=(EXCHANGE, REPO_CLOSE),
        stream__in=NET_STREAMS,
        settlement_date__range=(first_day, last_day),
    ).exclude(status="cancelled", fails=None)

    def tally(rows: QuerySet[Any], party: str, through: str = "") -> tuple[Counter[str], ...]:
        counts, values = Counter[str](), Counter[str]()
        groups = visible_to_actor(act, rows, party).values_list(party, f"{through}currency")
        totals = groups.annotate(Count("pk"), Sum(f"{through}amount_minor"))
        for code, currency, count, total in totals:
            counts[code] += count
            values[code] += round_half_up(total * rates.get(currency, 1), KZT)
        return counts, values

    counts, values = map(add, tally(due, "seller"), tally(due, "buyer"))
    blamed = Fail.objects.filter(obligation__in=due).exclude(cause=KNOCK_ON)
    failed, failed_values = tally(blamed, "participant", "obligation__")

    def share(bad: int, whole: int) -> object:
        return to_places(100 - Fraction(100 * bad, whole or 1), 2)

    rows = [
        (
            Named.of("participant", party),
            count,
            failed[party],
            share(failed[party], count),
            Money(values[party], KZT),
            share(failed_values[party], values[party]),
        )
        for party, count in sorted(counts.items())
    ]
    columns = [
        _("Participant"),
        _("Obligations"),
        _("Own fails"),
        _("Efficiency by number, %"),
        _("Amount"),
        _("Efficiency by value, %"),
    ]
    blocks: list[Block] = [
        Note(
            _(
                "Net obligations that fell due in the month. Only a participant's own fails count"
                " against it, not knock-on ones."
            )
        ),
        Table("", columns, rows, _("Nothing fell due in this month.")),
    ]
    title = msg("Settlement efficiency, {month}", month=f"{first_day:%Y-%m}")
    return render_document(
        ctx,
        Document(title, blocks),
        choices=[("date", _("Any day of the month"), "date", first_day)],
    )


def _coming_events() -> Table:
    events = corporate_actions.announced().filter(is_open=True).order_by("due_at", "pk")
    rows = [
        (
            one.due_at,
            one.link,
            Named.of("product", one.data["isin"]),
            KINDS[one.kind].title,
            one.described,
            date.fromisoformat(one.data["record_date"]),
            Badge(one.status),
        )
        for one in events
    ]
    columns = [
        _("Due"),
        _("Reference"),
        _("Security"),
        _("Kind"),
        _("Details"),
        _("Record date"),
        _("Status"),
    ]
    return Table(_("Upcoming corporate actions"), columns, rows, _("None."))


def calendar(ctx: PageContext) -> HttpResponse:
    act = ctx.act
    year = min(2100, max(1990, ctx.query("year", Quantity("").optional(act.day.year))))
    days = [date(year, 1, 1) + offset * DAY for offset in range(366)]
    holidays = public_holidays(year, "ru_KZ" if get_language() == "ru" else "en_US")
    rows = [
        (
            day,
            DAY_KIND.shown(act.calendar.kind(day)),
            _("Added by the depository") if day in act.calendar.declared_days else holidays[day],
        )
        for day in days
        if day.year == year
        and (day in act.calendar.declared_days or (day in holidays and day.weekday() < 5))
    ]
    forms = [
        Link(k.title, "new", k.name)
        for k in permissions.kinds_for(act.actor)
        if k.name in ("calendar", "timetable_changes")
    ]
    times = [(time_label(name), act.today_at(name).time()) for name in Time]
    blocks: list[Block] = [
        Buttons([*forms, Link(_("Holidays"), "list", "declared_days")]),
        _coming_events(),
        Table(_("Holidays and extra working days"), [_("Date"), _("Kind"), _("Reason")], rows),
        Table(_("Today's cut-off times"), [_("What"), _("Time")], times),
    ]
    return render_document(
        ctx,
        Document(_("Holidays and cut-off times"), blocks),
        choices=[("year", _("Year"), "number", year)],
    )


def reports(ctx: PageContext) -> HttpResponse:
    rows = [
        (
            name,
            ", ".join(report.columns),
            [Link(form.upper(), "report", name, {"format": form}) for form in ("csv", "xlsx")],
        )
        for name, report in REPORTS.items()
    ]
    blocks: list[Block] = [
        Buttons(
            [Link(_("Statements"), "statements"), Link(_("Settlement efficiency"), "efficiency")]
        ),
        Table(_("Exports"), [_("Report"), _("Columns"), _("File")], rows),
    ]
    return ctx.page("pages/document.html", _("Reports"), blocks=blocks, no_downloads=True)


@read_from_standby
def report(ctx: PageContext, name: str) -> HttpResponseBase:
    if name not in REPORTS:
        raise Http404
    return table_download(
        name,
        ctx.request.GET.get("format", "csv"),
        REPORTS[name].columns,
        REPORTS[name].rows(ctx.act),
    )
