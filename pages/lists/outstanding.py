"""What is still to be matched, settled, filled or sent. Tiles and cut-off tables open these."""

from collections.abc import Collection
from typing import Any

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.money import Money
from core.phrases import Words, word
from core.sheets import Badge
from gateway.bank import payments
from operations.models import Risk
from pages.frame import searching
from pages.frame.listing import (
    DATE,
    NUMBER,
    TEXT,
    Column,
    Listing,
    derived,
    money,
    named_in,
    number,
    own,
    participant,
    plain,
)
from pages.lists.settlement import OBLIGATION_COLUMNS, OBLIGATION_SEARCH, flag, yes_or_no
from repo.kinds.orders import BORROW, LEND
from repo.markets import AUTO, NETTING
from repo.models import PENDING, Order, OrderFill
from settlement import instructions
from settlement.matching import DELIVER, RECEIVE
from settlement.models import UNSETTLED, Obligation


def _unsettled(act: Act) -> QuerySet[Any]:
    rows = Obligation.seen_by(act.actor).filter(status__in=UNSETTLED).prefetch_related("risks")
    return rows.alias(
        due=flag(Q(settlement_date__lte=act.day)),
        at_risk=flag(Q(pk__in=Risk.objects.values("obligation"))),
    ).order_by("settlement_date", "pk")


def _fills(act: Act) -> QuerySet[Any]:
    rows = OrderFill.objects.select_related("repo").order_by("-pk")
    own_side = named_in("borrower__participant", "lender__participant")(act.actor.party)
    return rows if act.actor.is_staff else rows.filter(own_side)


Listing(
    "unsettled",
    _("Unsettled obligations"),
    _unsettled,
    OBLIGATION_COLUMNS,
    _("Everything has settled."),
    search=OBLIGATION_SEARCH,
    of_participant=named_in("seller", "buyer", "payer", "payee"),
    filters={
        "due": (_("Due by today"), yes_or_no),
        "at_risk": (_("At risk"), yes_or_no),
        "status": (_("Status"), UNSETTLED),
        "currency": (_("Currency"), TEXT),
    },
)
Listing(
    "unmatched",
    _("Unmatched instructions"),
    lambda act: instructions.unmatched(act.actor).select_related("request", "product"),
    [
        derived("reference", _("Reference"), lambda one: one.request.link, "request__reference"),
        plain("sender", _("Sent by"), "owner_id"),
        derived(
            "direction", _("Direction"), lambda one: word(DELIVER if one.delivers else RECEIVE)
        ),
        plain("counterparty", _("Counterparty"), "counterparty_id"),
        plain("isin", "ISIN", "product_id"),
        number("quantity", _("Quantity")),
        plain("currency", _("Currency"), "product__currency"),
        money("amount", _("Amount")),
        plain("settlement_date", _("Due")),
        Column(
            "lapses_at",
            _("Lapses"),
            lambda one, act: instructions.lapses_at(act, one.settlement_date),
            "settlement_date",
        ),
    ],
    _("No instruction waits for a match."),
    search=[
        "request__reference__icontains",
        searching.products("product"),
        searching.participants("owner", "counterparty"),
    ],
    of_participant=named_in("owner", "counterparty"),
    filters={"owner": (_("Sent by"), TEXT), "settlement_date": (_("Due"), DATE)},
    adds=["instructions"],
)
Listing(
    "unsent_withdrawals",
    _("Withdrawals not yet sent to the bank"),
    lambda act: payments.unsent().select_related("request").order_by("pk"),
    [
        derived("withdrawal", _("Withdrawal"), lambda one: one.request.link),
        participant(),
        plain("currency", _("Currency")),
        money("amount", _("Amount")),
        plain("paid_at", _("Paid at")),
    ],
    _("Every paid withdrawal has been sent to the bank."),
    search=["request__reference__icontains"],
    of_participant=named_in("participant"),
    adds=["settlement_bank_accounts"],
    staff_only=True,
)

BOOK_COLUMNS = [
    plain("market", _("Market"), wrap=word),
    plain("isin", "ISIN", "product_id"),
    number("term_days", _("Term, days")),
    number("rate", _("Rate, % a year")),
]
BOOK_FILTERS: dict[str, tuple[Words, Collection[str]]] = {
    "market": (_("Market"), (AUTO, NETTING)),
    "product": ("ISIN", TEXT),
    "term_days": (_("Term, days"), NUMBER),
}
Listing(
    "repo_orders",
    _("Live repo orders"),
    lambda act: own(act, Order.objects.filter(status=PENDING).select_related("request")).order_by(
        "-pk"
    ),
    [
        derived("reference", _("Reference"), lambda one: one.request.link, "request__reference"),
        participant("participant"),
        derived("side", _("Side"), lambda one: word(BORROW if one.borrows else LEND)),
        *BOOK_COLUMNS,
        derived(
            "unfilled",
            _("Still to trade"),
            lambda one: Money(one.unfilled) if one.market == AUTO else one.unfilled,
            numeric=True,
        ),
    ],
    _("None."),
    search=["request__reference__icontains", searching.products("product")],
    of_participant=named_in("participant"),
    filters={**BOOK_FILTERS},
)
Listing(
    "repo_fills",
    _("Fills of repo orders"),
    _fills,
    [
        plain("at", _("Time")),
        derived("repo", _("Repo"), lambda one: one.repo.link, "repo__reference"),
        *BOOK_COLUMNS,
        money("amount", _("Opening amount")),
        derived("status", _("Status"), lambda one: Badge(one.repo.status)),
    ],
    _("None."),
    search=["repo__reference__icontains", searching.products("product")],
    of_participant=named_in("borrower__participant", "lender__participant"),
    filters={**BOOK_FILTERS, "day": (_("Date"), DATE)},
)
