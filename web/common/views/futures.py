"""Pages of futures series and positions, for one participant or for the whole market."""

from collections import Counter
from datetime import date
from decimal import Decimal
from itertools import accumulate

from django.db.models import Sum
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core.documents import Badge, Block, Buttons, Chart, Document, Facts, Link, Named, Table
from core.messages import label_for, msg
from core.money import KZT, Money, from_minor
from depository.requests import permissions
from futures import arrears, clearing, listing, prices
from futures.kinds.trading import FUTURES
from futures.models import Margin, Series
from web.common.listing import visible_to_actor
from web.common.page_context import PageContext
from web.common.responses import render_document


def overview(ctx: PageContext) -> HttpResponse:
    act, is_staff = ctx.act, ctx.actor.is_staff
    results = dict(
        visible_to_actor(act, Margin.objects.all())
        .values_list("series")
        .annotate(Sum("amount_minor"))
    )
    rows: list[tuple[object, ...]] = []
    live = Series.objects.filter(expired=False).select_related("contract")
    for one in live.order_by("contract", "last_day"):
        held = clearing.positions(one)
        common = (
            one.link,
            label_for("monthly" if listing.is_monthly(one, act.day) else "quarterly"),
            one.last_day,
            prices.current_price(act, one),
        )
        if is_staff:
            priced = "priced" if prices.next_close_price(act, one) else "unpriced"
            state = "cleared" if one.cleared_on == act.day else priced
            rows.append((*common, (+held).total(), Badge(state) if +held else ""))
        else:
            rows.append((*common, held[act.actor.party], Money(results.get(one.code, 0))))
    columns = [_("Series"), _("Kind"), _("Last day"), _("Settlement price")]
    columns += (
        [_("Open interest"), _("Today")] if is_staff else [_("Position"), _("Result so far, KZT")]
    )
    today = visible_to_actor(act, Margin.objects.filter(day=act.day)).order_by("pk")
    margins = [
        (Named.of("participant", m.participant_id), m.series_id, m.position, Money(m.amount_minor))
        for m in today
    ]
    owing = [
        (Named.of("participant", party), Money(owes_minor, KZT))
        for party, owes_minor in arrears.unpaid().items()
        if act.actor.sees(party)
    ]
    forms = [
        Link(k.title, "new", k.name) for k in permissions.kinds_for(act.actor) if k.group is FUTURES
    ]
    blocks: list[Block] = [
        Buttons(
            [
                *forms,
                Link(_("Variation margin"), "list", "margin"),
                Link(_("Futures trades"), "list", "futures_trades"),
            ]
        ),
        Table(_("Series"), columns, rows, _("Series are listed at the next open.")),
        Table(
            _("Today's clearing"),
            [_("Participant"), _("Series"), _("Position"), _("Amount")],
            margins,
            _("It runs at the close."),
        ),
        Table(
            _("Arrears"), [_("Participant"), _("Owes (is owed, if negative)")], owing, _("None.")
        ),
    ]
    return render_document(ctx, Document(FUTURES, blocks))


def series(ctx: PageContext, code: str) -> HttpResponse:
    one = get_object_or_404(Series, pk=code)
    contract = one.contract
    facts = [
        (_("Underlying"), contract.underlying),
        (_("Lot"), contract.lot),
        (_("Tick"), contract.tick),
        (_("Tick value, KZT"), contract.tick_value),
        (_("First day"), one.first_day),
        (_("Last day"), one.last_day),
        (_("Execution day"), one.execution_day),
        (_("Status"), Badge("expired" if one.expired else "active")),
    ]
    used = prices.prices_by_day(ctx.act, one)
    margins = list(visible_to_actor(ctx.act, one.margins.order_by("pk")))
    blocks: list[Block] = [
        Facts("", facts),
        Chart(_("Settlement price"), list(used), [(_("Price"), list(used.values()))]),
    ]
    if not ctx.actor.is_staff:
        by_day = Counter[date]()
        for margin in margins:
            by_day[margin.day] += margin.amount_minor
        line = [from_minor(total) for total in accumulate(by_day.values())]
        blocks.append(
            Chart(_("Result so far, KZT"), list(by_day), [(_("Result so far, KZT"), line)])
        )
    rows = [
        (
            m.day,
            Named.of("participant", m.participant_id),
            m.position,
            _working(m),
            Money(m.amount_minor),
        )
        for m in reversed(margins)
    ]
    columns = [_("Date"), _("Participant"), _("Position"), _("Calculation"), _("Amount")]
    return render_document(
        ctx, Document(code, [*blocks, Table(_("Variation margin"), columns, rows, _("None."))])
    )


def _working(margin: Margin) -> list[object]:
    return [
        msg(
            "{count} × {each} (from {base} to {price})",
            count=size,
            each=Money(each),
            base=Decimal(base),
            price=margin.price,
        )
        for size, base, each in margin.working
    ]
