"""Pages of the repo order books: an overview, and one book with its depth and own orders."""

import re

from django import forms
from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.documents import Badge, Block, Chart, Document, Figures, Link, Named, Table
from core.messages import Translatable, label_for, msg
from core.money import Money, figure
from core.refusals import Refusal
from depository.models import Product, Request
from depository.requests import actions, permissions, submission
from repo import market_depth
from repo.eligibility import KASE_TERMS
from repo.kinds.orders import BORROW, LEND, RepoOrder
from repo.market_depth import OrderBook
from repo.markets import AUTO, NETTING
from repo.models import Order
from web.common.forms import FieldsForm
from web.common.list_counts import list_rows
from web.common.page_context import PageContext
from web.common.responses import render_document
from web.common.row_counts import overflow_note, show_all
from web.common.views.new_requests import form_for

TITLE = _("Repo order books")
OWN_ROWS = 50


def overview(ctx: PageContext) -> HttpResponse:
    best, today = market_depth.best_rates(), market_depth.turnover_on(ctx.act.day)
    products = Product.objects.filter(repo_markets__overlap=[AUTO, NETTING], redeemed_on=None)
    terms, busy, quiet = KASE_TERMS.on(ctx.act.day), [], []
    for product in products.order_by("isin"):
        for market in sorted({AUTO, NETTING} & set(product.repo_markets)):
            books = [OrderBook(market, product.isin, days) for days in terms]
            links = [Link(one.term_days, "repo_book", str(one)) for one in books]
            quiet.append((Named.of("product", product.isin), label_for(market), links))
            for link, one in zip(links, books, strict=True):
                if one in best or one in today:
                    rate, amount_minor = today.get(one, (None, 0))
                    turnover = Money(amount_minor, product.currency)
                    rates = best.get(one, (None, None))
                    busy.append(
                        (
                            Named.of("product", product.isin),
                            label_for(market),
                            link,
                            *rates,
                            rate,
                            turnover,
                        )
                    )
    columns: list[Translatable] = [
        _("Security"),
        _("Market"),
        _("Term, days"),
        _("Best borrower, %"),
        _("Best lender, %"),
        _("Today's average rate, %"),
        _("Today's turnover"),
    ]
    blocks = [
        Table(_("Books with orders or fills today"), columns, busy, _("None.")),
        Table(_("All books"), [_("Security"), _("Market"), _("Term, days")], quiet, _("None.")),
    ]
    return render_document(ctx, Document(TITLE, blocks))


def book_page(ctx: PageContext, name: str) -> HttpResponse:
    if not (named := re.fullmatch(rf"({AUTO}|{NETTING})-(\w{{12}})-([0-9]{{1,3}})", name)):
        raise Http404
    book = market, isin, days = OrderBook(named[1], named[2], int(named[3]))
    product = get_object_or_404(Product, pk=isin)
    live = list_rows(ctx.act, "repo_orders", **_filters(book))
    is_listed = market in product.repo_markets and not product.redeemed_on
    is_open = is_listed and days in KASE_TERMS.on(ctx.act.day)
    if not (is_open or live.exists()):  # An order can still be cancelled after its book has gone.
        raise Http404
    here, may_deal = Link("", "repo_book", str(book)), RepoOrder in permissions.kinds_for(ctx.actor)
    if ctx.is_post and not may_deal:
        raise ctx.deny()
    if ctx.is_post and "cancel" in ctx.request.POST:
        _cancel(ctx, ctx.request.POST["cancel"])
        return ctx.redirect(here)
    form = _form(ctx, book) if is_open and may_deal and RepoOrder.is_offered_to(ctx.act) else None
    if form and form.is_bound and form.is_valid():
        try:
            row = submission.submit(ctx.actor, site.now(), RepoOrder, form.texts()).request
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            text = msg(
                "{reference} is received. Status: {status}.",
                reference=row.reference,
                status=label_for(row.status),
            )
            return ctx.redirect(here, text)
    title = msg(
        "{isin}, {market}, {days} {days:day|days}", isin=isin, market=label_for(market), days=days
    )
    return ctx.page(
        "pages/repo_book.html",
        title,
        here=here,
        rate_label=_("Rate, % a year"),
        form=form,
        blocks=_market_blocks(ctx, book, product),
        orders=_order_rows(book, live),
        other_orders=overflow_note(live, OWN_ROWS, show_all("repo_orders", **_filters(book))),
        fills=_own_fills(ctx, book),
    )


def _form(ctx: PageContext, book: OrderBook) -> FieldsForm:
    form = form_for(ctx, RepoOrder)
    fixed = {
        "market": book.market,
        "isin": book.product,
        "term_days": book.term_days,
        "quantity" if book.market == AUTO else "amount": "",
    }
    for column, value in fixed.items():
        form.fields[column].widget, form.initial[column] = forms.HiddenInput(), value
    size = form.fields["amount" if book.market == AUTO else "quantity"]
    size.required, size.help_text = True, ""
    return form


def _cancel(ctx: PageContext, number: str) -> None:
    known = number.isascii() and number.isdigit() and len(number) < 18
    own_orders = Request.objects.filter(kind=RepoOrder.name, sender=ctx.actor.party)
    if not (known and own_orders.filter(pk=number).exists()):
        raise Http404
    try:
        actions.perform_action(ctx.actor, site.now(), int(number), "cancel", {})
    except Refusal as refusal:
        ctx.show_error(refusal)


def _sized(book: OrderBook, size: int, currency: str) -> Money | int:
    return figure(size, currency) if book.market == AUTO else size


def _market_blocks(ctx: PageContext, book: OrderBook, product: Product) -> list[Block]:
    history = market_depth.history(book)
    rate, amount_minor = history.get(ctx.act.day, ("—", 0))
    size = _("Amount") if book.market == AUTO else _("Quantity")
    # As on a dealer's screen: the highest offer on top, and the best rates in the middle.
    lenders = [
        (None, one.rate, _sized(book, one.size, product.currency), one.orders)
        for one in market_depth.depth(book, borrows=False)
    ]
    borrowers = [
        (_sized(book, one.size, product.currency), one.rate, None, one.orders)
        for one in market_depth.depth(book, borrows=True)
    ]
    best_only = msg(
        "Only the best {count} rates of each side are shown.", count=market_depth.LEVELS
    )
    columns: list[Translatable] = [
        msg("{size} to borrow", size=size),
        _("Rate, % a year"),
        msg("{size} to lend", size=size),
        _("Orders"),
    ]
    average = _("Average rate, %")
    return [
        Figures(
            [
                (_("Today's average rate, %"), rate),
                (_("Today's turnover"), Money(amount_minor, product.currency)),
            ]
        ),
        Table(
            _("Depth"),
            columns,
            [*reversed(lenders), *borrowers],
            _("The book is empty."),
            best_only if market_depth.LEVELS in (len(lenders), len(borrowers)) else None,
        ),
        Chart(
            average, list(history), [(average, [one.rate for one in history.values()])], steps=False
        ),
    ]


def _filters(book: OrderBook) -> dict[str, str]:
    return {name: str(value) for name, value in book._asdict().items()}


def _order_rows(book: OrderBook, live: QuerySet[Order]) -> list[dict[str, object]]:
    return [
        {
            "number": str(one.pk),
            "link": one.request.link,
            "side": label_for(BORROW if one.borrows else LEND),
            "rate": one.rate,
            "unfilled": _sized(book, one.unfilled, one.product.currency),
            "is_unsigned": bool(one.request.unsigned),
        }
        for one in live.select_related("request", "product").order_by("-pk")[:OWN_ROWS]
    ]


def _own_fills(ctx: PageContext, book: OrderBook) -> Table:
    today = _filters(book) | {"day": str(ctx.act.day)}
    fills = list_rows(ctx.act, "repo_fills", **today)
    rows = [
        (
            one.at,
            one.repo.link,
            one.rate,
            figure(one.amount_minor, one.product.currency),
            Badge(one.repo.status),
        )
        for one in fills.select_related("repo").order_by("-pk")[:OWN_ROWS]
    ]
    columns = [_("Time"), _("Repo"), _("Rate, % a year"), _("Opening amount"), _("Status")]
    title = _("Today's fills") if ctx.actor.is_staff else _("Your fills today")
    return Table(
        title,
        columns,
        rows,
        _("None."),
        overflow_note(fills, OWN_ROWS, show_all("repo_fills", **today)),
    )
