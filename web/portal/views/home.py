"""The participant's home page and forecast: what it must fund, deliver and do, and by when."""

from django.db.models import Count, F, Q, Sum
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from cash.bank.payers import payment_reference
from cash.models import NomineeAccount
from core.acts import Act
from core.documents import Badge, Block, Document, Facts, Figures, Link, Named, Note, Table, Tile
from core.fields import Code, Quantity
from core.messages import msg
from core.money import figure
from depository.models import Account, Notice, Participant, SecuritiesLoan, TransferOrder
from depository.models.transfers import WAITING
from ledger.models import Position
from operations.forecast import cash_positions, unsettled_reasons
from operations.forecast.cash_positions import CashPosition
from operations.models import Forecast, ForecastRisk
from settlement.models import UNSETTLED, Obligation
from web.common import day_progress
from web.common.list_counts import count_link
from web.common.listing import LISTINGS
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.common.row_counts import overflow_note
from web.common.tables.queue import work_queue
from web.common.views.queue import MINE
from web.portal import deadlines, to_do

MOST_AT_RISK, MOST_LACKING = 200, 10


def home(ctx: PageContext) -> HttpResponse:
    act, party = ctx.act, ctx.actor.party
    positions = cash_positions.positions_for(act, party)
    latest = [(one.at, one.link) for one in Notice.objects.filter(party=party).order_by("-pk")[:5]]
    progress, settlement = day_progress.settlement_today(act)
    unmatched = Tile(_("Unmatched instructions"), count_link(act, "unmatched"))
    blocks: list[Block] = [
        Figures([deadlines.next_deadline(act), *settlement, unmatched, *_waiting_for_me(act)]),
        progress,
        Table(
            _("To do"),
            [_("Due"), _("What"), _("Security"), _("Next step")],
            [task.as_row() for task in to_do.to_do(act, positions)],
            _("Nothing is waiting for you."),
        ),
        *_funding(act, positions),
        _securities_lacking(party, most=MOST_LACKING),
        _cash(act),
        Table(
            _("Latest notices"), [_("Received"), _("Notice")], latest, _("There are no notices.")
        ),
    ]
    if Participant.objects.filter(pk=party, status=Participant.SUSPENDED).exists():
        text = _(
            "You are suspended: you can perform your obligations, but cannot take on new business."
        )
        blocks.insert(0, Note(text, warning=True))
    return ctx.page("pages/document.html", _("Today"), blocks=blocks, no_downloads=True)


def forecast(ctx: PageContext) -> HttpResponse:
    act, party = ctx.act, ctx.actor.party
    made = Forecast.objects.first()
    at_risk: list[tuple[object, ...]] = []
    risky = Obligation.seen_by(act.actor).filter(pk__in=ForecastRisk.objects.values("obligation"))
    for one in risky.prefetch_related("risks").order_by("pk")[:MOST_AT_RISK]:
        if not (risks := unsettled_reasons.risks_of(act, one, party)):
            continue
        reason = unsettled_reasons.unsettled_reason(act, one, party)
        is_own = any(risk.party == party and risk.is_own_fault for risk in risks)
        whose = _("Your own shortfall") if is_own else _("Another participant's shortfall")
        cure = [reason.sentence, reason.cure] if reason.cure else reason.sentence
        at_risk.append((one.settlement_date, one.link, one.money, whose, cure))
    if (unshown := risky.count() - MOST_AT_RISK) > 0:
        more = Link(_("Obligations"), "list", "unsettled", {"at_risk": "True"})
        at_risk.append((None, more, None, None, msg("And {count} more.", count=unshown)))
    note = msg("The first forecast is being worked out.")
    if made:
        note = msg("A dry run of the coming cycles on the balances at {at}.", at=made.made_at)
        if made.is_estimate:
            note = msg(
                "{note} The day is large, so the real cycle may settle a little more.", note=note
            )
    blocks: list[Block] = [
        Note(note),
        *_funding(act, cash_positions.positions_for(act, party)),
        _securities_lacking(party),
        Table(
            _("Obligations at risk"),
            [_("Due"), _("Obligation"), _("Amount"), _("Cause"), _("Remedy")],
            at_risk,
            _("None."),
        ),
    ]
    return render_document(ctx, Document(_("Forecast"), blocks))


def cover_shortfall(ctx: PageContext) -> HttpResponse:
    """Redirect to the form that covers a shortfall: a transfer if possible, or else a lodgement.

    It never proposes a client's securities, which are not the participant's to use.
    """
    account, isin = ctx.query("account", Code("")), ctx.query("isin", Code(""))
    quantity = ctx.query("quantity", Quantity(""))
    filled = {"isin": isin, "quantity": str(quantity)}
    if spare := _spare_account(ctx.actor.party, account, isin, quantity):
        filled |= {"from_account": spare, "to_account": account}
        return ctx.redirect(Link("", "new", "transfers", filled))
    return ctx.redirect(Link("", "new", "lodgements", filled | {"account": account}))


def _spare_account(party: str, short_account: str, isin: str, quantity: int) -> str | None:
    """An account that can spare the quantity and still deliver, even if its receipts all fail."""
    usable = Account.objects.filter(participant=party).exclude(type__in=Account.CLIENTS)
    enough = Position.objects.filter(
        holder__in=usable.exclude(pk=short_account), asset=isin, balance__gte=F("locked") + quantity
    )
    for held in enough.order_by("holder"):
        sales = Obligation.objects.filter(
            seller=party,
            seller_account=held.holder,
            isin=isin,
            status__in=UNSETTLED,
            locking__gte=0,
        )
        leaving = [
            model.objects.filter(from_account=held.holder, product=isin, status__in=WAITING)
            for model in (TransferOrder, SecuritiesLoan)
        ]
        owed = sum(rows.aggregate(n=Sum("quantity"))["n"] or 0 for rows in (sales, *leaving))
        if held.free - owed >= quantity:
            return held.holder
    return None


def _funding(act: Act, positions: list[CashPosition]) -> list[Block]:
    party = act.actor.party
    has_further = any(one.further_need_minor for one in positions)
    has_arrears = any(one.arrears_minor for one in positions)
    has_repayment = any(one.repayment_minor for one in positions)
    columns = [
        _("Date"),
        _("Currency"),
        _("To pay"),
        _("To receive"),
        _("Net need by then"),
        *([_("Further need")] if has_further else []),
        *([_("Margin arrears")] if has_arrears else []),
        _("Free cash"),
        *([_("Advance to repay first")] if has_repayment else []),
        _("Still to fund"),
        _("Status"),
    ]
    rows = [
        (
            one.day,
            one.currency,
            figure(to_pay, one.currency),
            figure(to_receive, one.currency),
            figure(one.net_need_minor, one.currency),
            *([figure(one.further_need_minor, one.currency)] if has_further else []),
            *([figure(one.arrears_minor, one.currency)] if has_arrears else []),
            figure(one.free_minor, one.currency),
            *([figure(one.repayment_minor, one.currency)] if has_repayment else []),
            figure(one.to_fund.minor, one.currency),
            Badge(one.status),
        )
        for one, to_pay, to_receive in cash_positions.by_day(act, party, positions)
    ]
    remark = _("The net need includes what is due on earlier days.")
    if has_further:
        remark = _(
            "The net need includes what is due on earlier days. The further need is for what is "
            "paid outside the cycles, and in place of receipts that the forecast expects to fail "
            "or that come after the main cycle."
        )
    empty = _("Nothing is due, and you hold no cash.")
    blocks: list[Block] = [Table(_("What to fund"), columns, rows, empty, remark)]
    if short := [one for one in positions if one.to_fund.minor]:
        banks = NomineeAccount.objects.filter(currency__in={one.currency for one in short})
        pairs = [(_("Pay to"), [bank.currency, bank.iban]) for bank in banks.order_by("currency")]
        blocks.append(Facts("", [*pairs, (_("Payment reference"), payment_reference(party))]))
    return blocks


def _securities_lacking(party: str, most: int | None = None) -> Table:
    lacking = to_do.securities_shortfalls(party)
    rows = [
        (
            one.day,
            Named.of("account", one.holder),
            Named.of("product", one.asset),
            int(one.need),
            int(one.shortfall),
        )
        for one in lacking[:most]
    ]
    columns = [_("Date"), _("Account"), _("Security"), _("Net need"), _("Shortfall")]
    every = Link(_("Forecast"), "forecast")
    rest = overflow_note(lacking, most, every) if most and len(rows) == most else None
    return Table(_("What to deliver"), columns, rows, _("Every delivery is covered."), rest)


def _cash(act: Act) -> Table:
    listing = LISTINGS["cash"]
    columns = listing.columns_for(act)
    rows = [[column.value(one, act) for column in columns] for one in listing.rows(act)]
    remark = _(
        "You can withdraw your free cash, less what settlement needs up to the day of payment, "
        "and less your debts. Unpaid withdrawals and advances are locked."
    )
    return Table(listing.title, [column.label for column in columns], rows, listing.empty, remark)


def _waiting_for_me(act: Act) -> list[Tile]:
    counts = work_queue(act).aggregate(
        all=Count("pk"),
        own=Count("pk", filter=Q(mine=True)),
        to_sign=Count("pk", filter=Q(mine=True, to_countersign=True)),
    )
    firms = Link(msg("For my firm: {count}", count=counts["all"]), "queue")
    tiles = [Tile(_("Waiting for me"), Link(counts["own"], "queue", query=MINE), firms)]
    if counts["to_sign"]:
        to_sign = Link(counts["to_sign"], "queue", query=MINE | {"to_countersign": "True"})
        tiles.append(Tile(_("Awaiting my countersignature"), to_sign))
    return tiles
