"""Lists of outstanding business: what is unmatched, unsettled, unfilled or unsent.

The counts on the dashboards link to these lists.
"""

from collections.abc import Collection

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from cash import payment_orders
from core.acts import Act
from core.documents import Badge
from core.messages import Translatable, label_for
from core.money import figure
from operations.models import ForecastRisk
from repo.kinds.orders import BORROW, LEND
from repo.markets import AUTO, NETTING
from repo.models import PENDING, Order, OrderFill
from settlement import instructions
from settlement.matching import DELIVER, RECEIVE
from settlement.models import ESCALATED, UNSETTLED, Obligation
from web.common import list_search
from web.common.listing import (
    ALL,
    DATE,
    NUMBER,
    TEXT,
    Column,
    Listing,
    Tab,
    computed_column,
    field_column,
    file_only,
    money_column,
    named_column,
    number_column,
    page_only,
    participant_column,
    party_filter,
    security_column,
    visible_to_actor,
)
from web.common.tables.obligation_columns import OBLIGATION_COLUMNS
from web.common.tables.settlement import CURRENCY_OF_SECURITY, OBLIGATION_SEARCH, flag, yes_or_no


def _unsettled(act: Act) -> QuerySet[Obligation]:
    rows = Obligation.seen_by(act.actor).filter(status__in=UNSETTLED).prefetch_related("risks")
    return rows.alias(
        due=flag(Q(settlement_date__lte=act.day)),
        at_risk=flag(Q(pk__in=ForecastRisk.objects.values("obligation"))),
    ).order_by("settlement_date", "pk")


def _fills(act: Act) -> QuerySet[OrderFill]:
    rows = OrderFill.objects.select_related("repo", "product").order_by("-pk")
    own_side = party_filter("borrower__participant", "lender__participant")(act.actor.party)
    return rows if act.actor.is_staff else rows.filter(own_side)


Listing(
    "unsettled",
    _("Unsettled obligations"),
    _unsettled,
    OBLIGATION_COLUMNS,
    _("Everything has settled."),
    search=OBLIGATION_SEARCH,
    of_participant=party_filter("seller", "buyer", "payer", "payee"),
    filters={
        "due": (_("Due by today"), yes_or_no),
        "at_risk": (_("At risk"), yes_or_no),
        "status": (_("Status"), UNSETTLED),
        "currency": (_("Currency"), TEXT),
    },
    tabs=lambda act: [
        ALL,
        Tab(_("Due by today"), {"due": "True"}),
        Tab(_("At risk"), {"at_risk": "True"}),
        Tab(_("Escalated"), {"status": ESCALATED}),
    ],
)
Listing(
    "unmatched",
    _("Unmatched instructions"),
    lambda act: instructions.unmatched(act.actor).select_related("request", "product"),
    [
        computed_column(
            "reference", _("Reference"), lambda one: one.request.link, "request__reference"
        ),
        named_column("sender", _("Sent by"), "participant", "owner_id"),
        computed_column(
            "direction", _("Direction"), lambda one: label_for(DELIVER if one.delivers else RECEIVE)
        ),
        named_column("counterparty", _("Counterparty"), "participant", "counterparty_id"),
        security_column(),
        number_column("quantity", _("Quantity")),
        CURRENCY_OF_SECURITY,
        money_column("amount", _("Amount"), currency="product__currency"),
        field_column("settlement_date", _("Due")),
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
        list_search.by_product("product"),
        list_search.by_participant("owner", "counterparty"),
    ],
    of_participant=party_filter("owner", "counterparty"),
    filters={"owner": (_("Sent by"), TEXT), "settlement_date": (_("Due"), DATE)},
    adds=["instructions"],
)
Listing(
    "unsent_withdrawals",
    _("Withdrawals not yet sent to the bank"),
    lambda act: payment_orders.unsent_withdrawals().select_related("request").order_by("pk"),
    [
        computed_column("withdrawal", _("Withdrawal"), lambda one: one.request.link),
        participant_column(),
        field_column("currency", _("Currency")),
        money_column("amount", _("Amount")),
        field_column("paid_at", _("Paid at")),
    ],
    _("Every paid withdrawal has been sent to the bank."),
    search=["request__reference__icontains"],
    of_participant=party_filter("participant"),
    adds=["settlement_bank_accounts"],
    staff_only=True,
)

BOOK_COLUMNS = [
    field_column("market", _("Market"), wrap=label_for),
    security_column(),
    number_column("term_days", _("Term, days")),
    number_column("rate", _("Rate, % a year")),
]
BOOK_FILTERS: dict[str, tuple[Translatable, Collection[str]]] = {
    "market": (_("Market"), (AUTO, NETTING)),
    "product": ("ISIN", TEXT),
    "term_days": (_("Term, days"), NUMBER),
}
Listing(
    "repo_orders",
    _("Live repo orders"),
    lambda act: visible_to_actor(
        act, Order.objects.filter(status=PENDING).select_related("request", "product")
    ).order_by("-pk"),
    [
        computed_column(
            "reference", _("Reference"), lambda one: one.request.link, "request__reference"
        ),
        participant_column("participant"),
        computed_column("side", _("Side"), lambda one: label_for(BORROW if one.borrows else LEND)),
        *BOOK_COLUMNS,
        *page_only(CURRENCY_OF_SECURITY),
        computed_column(
            "unfilled",
            _("Still to trade"),
            lambda one: (
                figure(one.unfilled, one.product.currency) if one.market == AUTO else one.unfilled
            ),
            numeric=True,
        ),
        *file_only(CURRENCY_OF_SECURITY),
    ],
    _("None."),
    search=["request__reference__icontains", list_search.by_product("product")],
    of_participant=party_filter("participant"),
    filters={**BOOK_FILTERS},
)
Listing(
    "repo_fills",
    _("Fills of repo orders"),
    _fills,
    [
        field_column("at", _("Time")),
        computed_column("repo", _("Repo"), lambda one: one.repo.link, "repo__reference"),
        *BOOK_COLUMNS,
        *page_only(CURRENCY_OF_SECURITY),
        money_column("amount", _("Opening amount"), currency="product__currency"),
        computed_column("status", _("Status"), lambda one: Badge(one.repo.status)),
        *file_only(CURRENCY_OF_SECURITY),
    ],
    _("None."),
    search=["repo__reference__icontains", list_search.by_product("product")],
    of_participant=party_filter("borrower__participant", "lender__participant"),
    filters={**BOOK_FILTERS, "day": (_("Date"), DATE)},
)
