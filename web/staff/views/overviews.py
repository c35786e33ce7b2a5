"""Staff pages for the guarantee fund, the repo market, the parameters and what-if scenarios."""

from collections import Counter
from typing import Any

from django.db.models import Sum
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core import standby
from core.calendar import Time
from core.documents import Badge, Block, Buttons, Chart, Document, Figures, Link, Named, Table
from core.fields import Amount, Choice, Field
from core.messages import cite_rule, format_value, label_for
from core.models import ParameterValue
from core.money import KZT, Money, from_minor
from core.parameters import PARAMETERS
from core.refusals import Invalid, Refusal
from depository.fields import Currency, ParticipantField
from depository.requests.field_input import read_values
from fails import guarantee
from fails.models import DailyGuarantee, FundMovement, MarketOrder
from operations.forecast import cash_positions, what_if
from repo import margin_calls, readiness
from repo.markets import BUYER, SELLER
from repo.models import OPEN, Repo
from web.common.forms import FieldsForm
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.staff.views.control_room import shortfalls_table

SCENARIO_FIELDS: list[Field[Any]] = [
    ParticipantField(column="participant"),
    Choice(_("Scenario"), ("it_pays_nothing", "a_credit_arrives"), column="suppose"),
    Currency(column="currency").optional(KZT),
    Amount(_("Amount"), column="amount", hint=_("The amount of the credit.")).optional(),
]


def guarantee_fund(ctx: PageContext) -> HttpResponse:
    day = ctx.act.day
    closes = list(DailyGuarantee.objects.filter(day__lt=day).order_by("-day")[:260])[::-1]
    line = [
        from_minor(size)
        for size in (*(close.available_minor for close in closes), guarantee.available_minor(day))
    ]
    figures = [
        (_("Available now"), Money(guarantee.available_minor(day), KZT)),
        (
            _("Unrecovered this year"),
            Money(int(sum(guarantee.unrecovered_by_event(day.year).values())), KZT),
        ),
        (_("Cap for one event"), Money(guarantee.EVENT_CAP.on(day), KZT)),
        (_("Cap for the year"), Money(guarantee.ANNUAL_CAP.on(day), KZT)),
    ]
    movements = [
        (
            *(
                m.at,
                [Named.of("participant", m.event.participant), m.event.day],
                label_for(m.reason),
                m.reference,
            ),
            Money(m.amount_minor, m.currency) if m.amount_minor > 0 else None,
            Money(-m.amount_minor, m.currency) if m.amount_minor < 0 else None,
        )
        for m in FundMovement.objects.select_related("event").order_by("-pk")
    ]
    orders = [
        (
            o.fail.link,
            Named.of("account", o.account_id),
            o.placed_on,
            Badge("filled" if not o.to_buy else "overdue" if o.flagged else "unfilled"),
        )
        for o in MarketOrder.objects.filter(is_open=True).select_related("fail__obligation")
    ]
    blocks: list[Block] = [
        Figures(figures),
        Chart(
            _("Available at each close, and now"),
            [*(ctx.act.calendar.at(close.day, Time.CLOSE) for close in closes), ctx.act.at],
            [("KZT", line)],
        ),
        Table(
            _("Buy-ins and close-outs under way"),
            [_("Obligation"), _("Account"), _("Date"), _("Status")],
            orders,
            _("None."),
        ),
        Table(
            _("Draws and recoveries"),
            [_("Time"), _("Event"), _("Reason"), _("Reference"), _("Drawn"), _("Recovered")],
            movements,
            _("None."),
        ),
    ]
    return render_document(ctx, Document(_("Guarantee fund"), blocks))


def repo_market(ctx: PageContext) -> HttpResponse:
    repos = Repo.objects.filter(status=OPEN)

    def total_by(side: str) -> Counter[tuple[str, str, str]]:
        keys = repos.values_list(f"{side}_account__participant", "market", "product__currency")
        return Counter({row[:3]: int(row[3]) for row in keys.annotate(Sum("opening_minor"))})

    borrowed, lent = total_by(SELLER), total_by(BUYER)
    exposure = [
        (
            Named.of("participant", key[0]),
            label_for(key[1]),
            Money(borrowed[key], key[2]),
            Money(lent[key], key[2]),
        )
        for key in sorted(borrowed | lent)
    ]
    shown = repos.select_related("request", "product", "seller_account", "buyer_account")
    closing = [
        (
            repo.request.link,
            repo.request.described,
            repo.money(repo.closing_minor),
            [Named.of("participant", code) for code in readiness.unready_parties(repo)],
        )
        for repo in shown.filter(closing_date__lte=ctx.act.day).order_by("pk")
    ]
    unpaid = [
        (
            repo.request.link,
            [Named.of("participant", code) for code in margin_calls.called_party(repo)],
            repo.money(repo.call_minor or 0),
            margin_calls.payment_deadline(ctx.act, repo),
        )
        for repo in shown.filter(call_minor__gt=0).order_by("pk")
    ]
    blocks: list[Block] = [
        Buttons([Link(_("Repo book"), "list", "repos")]),
        Table(
            _("Exposure"),
            [_("Participant"), _("Market"), _("Borrowed"), _("Lent")],
            exposure,
            _("No repo is open."),
        ),
        Table(
            _("Closing today"),
            [_("Repo"), _("The deal"), _("Closing amount"), _("Not yet ready")],
            closing,
            _("None."),
        ),
        Table(
            _("Unpaid margin calls"),
            [_("Repo"), _("Margin called from"), _("Amount"), _("Due")],
            unpaid,
            _("None."),
        ),
    ]
    return render_document(ctx, Document(_("Repo market"), blocks))


def _as_read(change: ParameterValue) -> str:
    if not (one := PARAMETERS.get(change.name)):
        return change.value
    return format_value(one.field.shown(one.field.load(change.value)))


def parameters(ctx: PageContext) -> HttpResponse:
    rows = []
    for name, one in sorted(PARAMETERS.items()):
        in_force = one.on(ctx.act.day)
        value = one.field.write(in_force)
        change = (
            Link(_("Edit"), "new", "parameters", {"name": name, "value": value})
            if ctx.actor.may_write
            else None
        )
        figures = (
            format_value(one.field.shown(size)) for size in (in_force, one.field.load(one.default))
        )
        rows.append(
            (
                name,
                one.field.label,
                *figures,
                cite_rule(one.source) if one.source else Badge("assumed"),
                change,
            )
        )
    changes = [
        (c.name, _as_read(c), c.effective_from if c.effective_from.year > 1 else _("the start"))
        for c in ParameterValue.objects.order_by("-pk")
    ]
    blocks: list[Block] = [
        Table(
            _("In force today"),
            [
                _("Parameter"),
                _("Description"),
                _("Value"),
                _("Default"),
                _("Source of the default"),
                _("Next step"),
            ],
            rows,
        ),
        Table(
            _("History"),
            [_("Parameter"), _("Value"), _("Effective from")],
            changes,
            _("Every parameter has its default."),
        ),
    ]
    return render_document(ctx, Document(_("Parameters"), blocks))


def what_if_page(ctx: PageContext) -> HttpResponse:
    form = FieldsForm(ctx.actor, ctx.act.day, SCENARIO_FIELDS, data=ctx.request.GET or None)
    blocks: list[Block] = []
    if form.is_bound and form.is_valid():
        try:
            values = read_values(SCENARIO_FIELDS, form.texts())
            party = values["participant"].code
            supposition = what_if.pays_nothing(party)
            if values["suppose"] == "a_credit_arrives":
                if not values["amount"]:
                    raise Invalid("A value is required.", field="amount")
                supposition = what_if.credit_arrives(
                    party, Money(values["amount"], values["currency"])
                )
            blocks = standby.read(lambda: what_if.compare(ctx.act, supposition))
        except Refusal as refusal:
            form.refuse(refusal)
    return ctx.page(
        "pages/form.html",
        _("What if"),
        form=form,
        method="get",
        guidance=_("A dry run of the next settlement day. It changes nothing."),
        button=_("Run the scenario"),
        blocks=[*blocks, shortfalls_table(cash_positions.projected_positions(ctx.act), 30)],
    )
