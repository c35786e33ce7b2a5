"""Detail pages for participants, accounts, securities and invoices, and the site-wide search."""

from django.core.exceptions import BadRequest
from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from billing import invoices
from billing.models import Invoice
from cash.bank.payers import payment_reference
from cash.kinds.invoice_payments import PaymentProposal
from cash.models import NomineeAccount
from core import booking_time
from core.calendar import DAY, Time
from core.documents import Badge, Block, Buttons, Chart, Document, Facts, Link, Named, Note, Table
from core.fields import Date, Text
from core.messages import Translatable, label_for, msg
from core.money import figure, to_places
from corporate import coupons
from depository import statements
from depository.fields import ProductField
from depository.models import Account, MovingAccount, Participant, Product, Request
from depository.models.statuses import RequestStatus
from depository.requests.kinds import KINDS
from gateway.standby_reads import read_from_standby
from ledger.balances import holders_before, last_hash_before
from ledger.models import Position
from operations.membership import defaults
from operations.models import Step
from web.common.listing import LISTINGS, visible_to_actor
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.common.row_counts import overflow_note, show_all
from web.common.tables.activity import request_badge
from web.common.tables.debts import debts_table

SEARCHED = (
    "accounts",
    "products",
    "requests",
    "obligations",
    "participants",
    "invoices",
    "futures_trades",
    "bank_accounts",
    "uploads",
)
RECENT, ACCOUNTS_SHOWN, FOUND_SHOWN, PRICES_SHOWN = 30, 30, 10, 90


def participant(ctx: PageContext, code: str) -> HttpResponse:
    one = get_object_or_404(visible_to_actor(ctx.act, Participant.objects.all(), "code"), pk=code)
    facts = [
        (_("Status"), Badge(one.status)),
        (_("Roles"), [label_for(role) for role in (*one.roles, *one.approvals)]),
        (_("Maker-checker"), one.four_eyes),
        (_("E-mail for notices"), one.email),
        (_("Payment reference"), payment_reference(one.code)),
    ]
    cash = [
        (c.asset, figure(c.balance, c.asset), figure(c.locked, c.asset))
        for c in Position.objects.filter(holder=code, is_cash=True)
    ]
    accounts = [
        (Link(a.code, "account", a.code), label_for(a.type), a.holder)
        for a in one.accounts.all()[:ACCOUNTS_SHOWN]
    ]
    # `seen_by` already limits a participant. A second filter would mislead the planner.
    requests = Request.seen_by(ctx.actor)
    if ctx.actor.is_staff:
        requests = requests.filter(parties__contains=[code])
    links = [Link(_("Statements"), "statement", ctx.act.day, {"participant": code})]
    if ctx.actor.is_staff:
        links.append(Link(_("Open business"), "open_business", code))
    if declaration := defaults.open_declarations(code).first():
        facts.insert(1, (_("Declaration"), [Badge(declaration.status), declaration.link]))
    blocks: list[Block] = [
        Facts("", facts),
        Buttons(links),
        Table(_("Cash"), [_("Currency"), _("Balance"), _("Locked")], cash, _("None.")),
        debts_table(code),
        Table(
            _("Accounts"),
            [_("Account"), _("Type"), _("Client's name")],
            accounts,
            _("None."),
            overflow_note(
                one.accounts.all(), ACCOUNTS_SHOWN, show_all("accounts", participant=code)
            ),
        ),
        _requests(requests, participant=code),
    ]
    return render_document(ctx, Document(str(one), blocks))


def account(ctx: PageContext, code: str) -> HttpResponse:
    one = get_object_or_404(visible_to_actor(ctx.act, Account.objects.all()), pk=code)
    facts = [
        (_("Participant"), Named.of("participant", one.participant_id)),
        (_("Type"), label_for(one.type)),
        (_("Status"), Badge("closed" if one.closed_on else "active")),
        (_("Client's NIN"), one.nin),
        (_("Client's name"), one.holder),
        (_("Identity document expires"), one.id_expires),
        (_("Confirmer"), Named.of("participant", one.confirmer_id or "")),
        (_("Allow partial settlement"), one.settles_in_part),
    ]
    held = Position.objects.filter(holder=code, is_cash=False, balance__gt=0).order_by("asset")
    # A separate query, or the planner reads every request in search of the newest few.
    naming = Request.objects.filter(accounts__contains=[code]).values_list("pk", flat=True)
    moves = MovingAccount.objects.filter(Q(account=one) | Q(successor=one))
    naming = naming.union(moves.values_list("request", flat=True))
    names = held.annotate(
        name=Subquery(Product.objects.filter(pk=OuterRef("asset")).values("name"))
    )
    rows = [(Link(p.asset, "product", p.asset), p.name, p.balance, p.locked, p.free) for p in names]
    blocks: list[Block] = [
        Facts("", [(label, value) for label, value in facts if value not in ("", None)]),
        Buttons([Link(_("Account statement"), "account_statement", code)]),
        Table(
            _("Holdings"),
            ["ISIN", _("Name"), _("Quantity"), _("Locked"), _("Free")],
            rows,
            _("Nothing is held."),
        ),
        _requests(Request.seen_by(ctx.actor).filter(pk__any=list(naming)), accounts=code),
    ]
    return render_document(ctx, Document(msg("Account {code}", code=code), blocks))


@read_from_standby
def account_statement(ctx: PageContext, code: str) -> HttpResponse:
    one = get_object_or_404(visible_to_actor(ctx.act, Account.objects.all()), pk=code)
    last_day = ctx.query("to", Date("").optional(ctx.act.day))
    first_day = ctx.query("from", Date("").optional(last_day.replace(day=1)))
    if first_day > last_day:
        raise BadRequest(str(_("The period ends before it starts.")))
    chosen = ctx.query("isin", ProductField().optional())
    ever_held = Position.objects.filter(holder=code, is_cash=False).values("asset")
    return render_document(
        ctx,
        statements.account_document(one, chosen, first_day, last_day),
        "pages/account_statement.html",
        days=[("from", _("From"), first_day), ("to", _("To"), last_day)],
        products=sorted(
            {*Product.objects.filter(pk__in=ever_held), *filter(None, [chosen])}, key=str
        ),
        chosen=chosen,
    )


def product(ctx: PageContext, isin: str) -> HttpResponse:
    one, today = get_object_or_404(Product, pk=isin), ctx.act.day
    facts: list[tuple[Translatable, object]] = [
        (_("Ticker"), one.ticker),
        (_("Kind"), label_for(one.kind)),
        (_("Currency"), one.currency),
        (_("Issuer"), one.issuer),
        ("CFI", one.cfi),
        ("FISN", one.fisn),
        (_("Its registry"), one.registry),
        (_("Maturity"), one.maturity),
        (_("Nominal"), one.nominal),
        (_("Coupon, % a year"), one.coupon_percent),
        (_("Coupons a year"), one.coupons_a_year),
        (_("Day count"), one.day_count),
        (_("Issue date"), one.issue_date),
        (_("First coupon date"), one.first_coupon_date),
        (_("Redeemed"), one.redeemed_on),
        (_("Repo markets"), [label_for(market) for market in one.repo_markets]),
    ]
    quotes = list(one.quotes.exclude(last=None).order_by("-at", "-pk")[:PRICES_SHOWN])[::-1]
    facts = [(label, value) for label, value in facts if value]
    if one.bond and one.coupon_percent and not one.redeemed_on:
        facts.append((_("Accrued interest today, per bond"), to_places(one.bond.accrued(today), 6)))
    blocks: list[Block] = [Facts("", facts)]
    if ctx.actor.is_staff:
        blocks.append(Buttons([Link(_("List of holders"), "holders", isin)]))
    if payments := [
        (
            p.day,
            p.record_date,
            _("Redemption") if p.is_redemption else _("Coupon"),
            p.amount_per_unit,
        )
        for p in coupons.schedule(ctx.act.calendar, one, today - DAY, today)
    ]:
        columns = [_("Date"), _("Record date"), _("Kind"), _("Amount per unit")]
        blocks.append(Table(_("Schedule"), columns, payments))
    # Prices are in today's units, so that a split does not look like a price move.
    lasts = [to_places(last, 6) for quote in quotes if (last := quote.converted().last)]
    prices = [(_("Last price"), lasts)]
    is_cut = len(quotes) == PRICES_SHOWN
    title = (
        msg("The last {count} {count:price|prices}", count=PRICES_SHOWN) if is_cut else _("Prices")
    )
    blocks += [
        Chart(title, [quote.at for quote in quotes if quote.last], prices),
        _requests(Request.seen_by(ctx.actor).filter(data__isin=isin), isin=isin),
    ]
    return render_document(ctx, Document(str(one), blocks))


@read_from_standby
def holders(ctx: PageContext, isin: str) -> HttpResponse:
    one = get_object_or_404(Product, pk=isin)
    day = ctx.query("date", Date("").optional(ctx.act.day))
    close = booking_time.record_date_cutoff(ctx.act.calendar, day)
    held = holders_before(close, isin)
    rows = [
        (
            Named.of("participant", a.participant_id),
            Link(a.code, "account", a.code),
            label_for(a.type),
            a.nin,
            a.holder,
            held[a.code],
        )
        for a in Account.objects.filter(pk__any=held)
    ]
    columns = [
        _("Participant"),
        _("Account"),
        _("Type"),
        _("Client's NIN"),
        _("Client's name"),
        _("Quantity"),
    ]
    facts: list[tuple[Translatable, object]] = [
        (_("Security (ISIN)"), one),
        (_("Record date"), day),
        (_("Total"), held.total()),
    ]
    ending = Step.objects.filter(Q(name=Time.CLOSE.value, day=day) | Q(day__gt=day))
    if ending.exclude(done_at=None).exists():
        facts.append((_("Journal hash"), last_hash_before(close)))
        note = Note(_("As at the close. Pledged holdings are listed under their debtor (4.3-1)."))
    else:
        text = _("Provisional: that day has not closed. These are the holdings at this moment.")
        note = Note(text, warning=True)
    blocks: list[Block] = [Facts("", facts), note, Table(_("Holders"), columns, rows, _("Nobody."))]
    return render_document(
        ctx,
        Document(_("List of holders"), blocks),
        choices=[("date", _("Record date"), "date", day)],
    )


def invoice(ctx: PageContext, number: int) -> HttpResponse:
    one = get_object_or_404(visible_to_actor(ctx.act, Invoice.objects.all()), pk=number)
    bank = NomineeAccount.objects.filter(pk=one.currency).values_list("iban", "bic").first()
    waiting = (
        PaymentProposal.stored(RequestStatus.PENDING, invoice=one) if ctx.actor.is_staff else ()
    )
    return render_document(
        ctx, invoices.invoice_document(ctx.act, one, bank, [row.link for row in waiting])
    )


def search(ctx: PageContext) -> HttpResponse:
    act, text = ctx.act, ctx.query("q", Text("").optional(""))
    blocks: list[Block] = []
    for listing in (LISTINGS[name] for name in SEARCHED if text):
        if act.actor.is_staff or not listing.staff_only:
            found = listing.matching(act, listing.rows(act), text)
            if first := list(found[: FOUND_SHOWN + 1]):
                columns = listing.columns_for(act)[:8]
                rows = [[one.value(row, act) for one in columns] for row in first[:FOUND_SHOWN]]
                every = show_all(listing.name, q=text)
                is_cut = len(first) > FOUND_SHOWN
                rest = (
                    overflow_note(found, FOUND_SHOWN, every, may_estimate=False) if is_cut else None
                )
                blocks.append(Table(listing.title, [one.label for one in columns], rows, rest=rest))
    advice = Note(_("Nothing is found. Type a reference, an ISIN, an account or a name."))
    return ctx.page(
        "pages/document.html",
        msg("Search: {text}", text=text),
        blocks=blocks or [advice],
        no_downloads=True,
    )


def _requests(rows: QuerySet[Request], **filters: str) -> Table:
    recent = [
        (r.received_at, r.link, KINDS[r.kind].title, request_badge(r))
        for r in rows.order_by("-pk")[:RECENT]
    ]
    return Table(
        _("History"),
        [_("Time"), _("Reference"), _("Kind"), _("Status")],
        recent,
        _("No changes yet."),
        overflow_note(rows, RECENT, show_all("requests", **filters))
        if len(recent) == RECENT
        else None,
    )
