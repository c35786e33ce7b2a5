"""The repo order books: all of them, and one with its depth and a dealer's own orders."""

import re

from django import forms
from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.money import Money
from core.phrases import Words, say, word
from core.refusals import Refusal
from core.sheets import Badge, Block, Chart, Figures, Link, Sheet, Table
from depository.models import Product, Request
from depository.requests import actions, intake, rights
from pages.frame.counting import rest_of, show_all
from pages.frame.forms import FieldsForm
from pages.frame.responses import show_sheet
from pages.frame.tiles import listed
from pages.frame.visit import Visit
from pages.subjects.new_requests import form_for
from repo import quotes
from repo.eligibility import KASE_TERMS
from repo.kinds.orders import BORROW, LEND, RepoOrder
from repo.markets import AUTO, NETTING
from repo.models import Order
from repo.quotes import Book

TITLE = _("Repo order books")
OWN_ROWS = 50


def overview(visit: Visit) -> HttpResponse:
    best, today = quotes.best_rates(), quotes.turnover_on(visit.act.day)
    products = Product.objects.filter(repo_markets__overlap=[AUTO, NETTING], redeemed_on=None)
    terms, busy, quiet = KASE_TERMS.on(visit.act.day), [], []
    for product in products.order_by("isin"):
        for market in sorted({AUTO, NETTING} & set(product.repo_markets)):
            books = [Book(market, product.isin, days) for days in terms]
            links = [Link(one.term_days, "repo_book", str(one)) for one in books]
            quiet.append((product.isin, product.name, word(market), links))
            for link, one in zip(links, books, strict=True):
                if one in best or one in today:
                    rate, amount_minor = today.get(one, (None, 0))
                    turnover = Money(amount_minor, product.currency)
                    rates = best.get(one, (None, None))
                    busy.append((product.isin, word(market), link, *rates, rate, turnover))
    columns: list[Words] = [
        "ISIN",
        _("Market"),
        _("Term, days"),
        _("Best borrower, %"),
        _("Best lender, %"),
        _("Today's average rate, %"),
        _("Today's turnover"),
    ]
    blocks = [
        Table(_("Books with orders or fills today"), columns, busy, _("None.")),
        Table(_("All books"), ["ISIN", _("Name"), _("Market"), _("Term, days")], quiet, _("None.")),
    ]
    return show_sheet(visit, Sheet(TITLE, blocks))


def book_page(visit: Visit, name: str) -> HttpResponse:
    if not (named := re.fullmatch(rf"({AUTO}|{NETTING})-(\w{{12}})-([0-9]{{1,3}})", name)):
        raise Http404
    book = market, isin, days = Book(named[1], named[2], int(named[3]))
    product = get_object_or_404(Product, pk=isin)
    here, may_deal = Link("", "repo_book", str(book)), RepoOrder in rights.kinds_for(visit.actor)
    if visit.is_post and not may_deal:
        raise visit.deny()
    if visit.is_post and "cancel" in visit.request.POST:
        _cancel(visit, visit.request.POST["cancel"])
        return visit.go(here)
    form = _form(visit, book) if may_deal else None
    if form and form.is_bound and form.is_valid():
        try:
            row = intake.submit(visit.actor, site.now(), RepoOrder, form.texts()).request
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            text = say(
                "{reference} is received; it is {status}.",
                reference=row.reference,
                status=word(row.status),
            )
            return visit.go(here, text)
    title = say("{isin}, {market}; term in days: {days}", isin=isin, market=word(market), days=days)
    live = listed(visit.act, "repo_orders", **_filters(book))
    return visit.page(
        "pages/repo_book.html",
        title,
        here=here,
        rate_label=_("Rate, % a year"),
        form=form,
        blocks=_market_blocks(visit, book, product),
        orders=_order_rows(book, live),
        other_orders=rest_of(live, OWN_ROWS, show_all("repo_orders", **_filters(book))),
        fills=_own_fills(visit, book),
    )


def _form(visit: Visit, book: Book) -> FieldsForm:
    form = form_for(visit, RepoOrder)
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


def _cancel(visit: Visit, number: str) -> None:
    known = number.isascii() and number.isdigit() and len(number) < 18
    own_orders = Request.objects.filter(kind=RepoOrder.name, sender=visit.actor.party)
    if not (known and own_orders.filter(pk=number).exists()):
        raise Http404
    try:
        actions.take(visit.actor, site.now(), int(number), "cancel", {})
    except Refusal as refusal:
        visit.complain(refusal)


def _sized(book: Book, size: int) -> Money | int:
    return Money(size) if book.market == AUTO else size


def _market_blocks(visit: Visit, book: Book, product: Product) -> list[Block]:
    history = quotes.history(book)
    rate, amount_minor = history.get(visit.act.day, ("—", 0))
    size = _("Amount") if book.market == AUTO else _("Quantity")
    # As on a dealer's screen: the dearest lender on top, and the best rates in the middle.
    lenders = [
        (None, one.rate, _sized(book, one.size), one.orders)
        for one in quotes.depth(book, borrows=False)
    ]
    borrowers = [
        (_sized(book, one.size), one.rate, None, one.orders)
        for one in quotes.depth(book, borrows=True)
    ]
    best_only = say("Only the best {count} rates of each side are shown.", count=quotes.LEVELS)
    columns: list[Words] = [
        say("{size} to borrow", size=size),
        _("Rate, % a year"),
        say("{size} to lend", size=size),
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
            best_only if quotes.LEVELS in (len(lenders), len(borrowers)) else None,
        ),
        Chart(
            average, list(history), [(average, [one.rate for one in history.values()])], steps=False
        ),
    ]


def _filters(book: Book) -> dict[str, str]:
    return {name: str(value) for name, value in book._asdict().items()}


def _order_rows(book: Book, live: QuerySet[Order]) -> list[dict[str, object]]:
    return [
        {
            "number": str(one.pk),
            "link": one.request.link,
            "side": word(BORROW if one.borrows else LEND),
            "rate": one.rate,
            "unfilled": _sized(book, one.unfilled),
            "is_unsigned": bool(one.request.unsigned),
        }
        for one in live.select_related("request").order_by("-pk")[:OWN_ROWS]
    ]


def _own_fills(visit: Visit, book: Book) -> Table:
    today = _filters(book) | {"day": str(visit.act.day)}
    fills = listed(visit.act, "repo_fills", **today)
    rows = [
        (one.at, one.repo.link, one.rate, Money(one.amount_minor), Badge(one.repo.status))
        for one in fills.select_related("repo").order_by("-pk")[:OWN_ROWS]
    ]
    columns = [_("Time"), _("Repo"), _("Rate, % a year"), _("Opening amount"), _("Status")]
    title = _("Today's fills") if visit.actor.is_staff else _("Your fills today")
    return Table(
        title, columns, rows, _("None."), rest_of(fills, OWN_ROWS, show_all("repo_fills", **today))
    )
