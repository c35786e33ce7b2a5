"""Lists of obligations, settlement cycles, fails, repos, securities loans and futures."""

from typing import Any

from django.db.models import BooleanField, ExpressionWrapper, F, Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Link, Named
from core.messages import Translatable, name_code
from depository.kinds.lending import ON_LOAN
from depository.models import Request, SecuritiesLoan
from depository.requests import actions
from depository.requests.loading import load
from fails import models as fails
from futures.models import Margin, Trade
from repo.markets import MARKETS
from repo.models import ANNULLED, CLOSED, OPEN, PENDING, PROPOSED, TERMINATED, Repo
from settlement.models import STATUSES, Cycle, FundingRecord, Obligation
from web.common import list_search
from web.common.listing import (
    ALL,
    DATE,
    TEXT,
    Column,
    Listing,
    Tab,
    choice_column,
    computed_column,
    field_column,
    file_only,
    link_column,
    money_column,
    named_column,
    number_column,
    page_only,
    participant_column,
    party_filter,
    security_column,
    status_column,
    visible_to_actor,
)
from web.common.tables.obligation_columns import OBLIGATION_COLUMNS

CURRENCY_OF_SECURITY = field_column("currency", _("Currency"), "product__currency")
CYCLE_METHODS = {
    "everything": _("All were covered"),
    "exact": _("Best selection, proved"),
    "neighbourhoods": _("Best selection found"),
    "quick": _("Quick selection"),
    "partial": _("Partial settlement"),
    "unchanged": _("No change since the last cycle"),
    "set_aside": _("Sent to the exception queue"),
}


def flag(condition: Q) -> ExpressionWrapper:
    """A condition that a list offers as a filter."""
    return ExpressionWrapper(condition, BooleanField())


def yes_or_no() -> list[tuple[str, Translatable]]:
    return [("True", _("yes")), ("False", _("no"))]


def _open_actions(row: Request, act: Act) -> object:
    if not row.is_open or act.actor.party not in row.waiting_on:
        return None
    step = actions.next_step(act, load(row))
    return [Link(step.label, "request", row.pk), row.due_at] if step else None


def _deal(one: Repo) -> str:
    """Programs read an export's values, so this does not follow the page's wording."""
    seller, buyer = one.seller_account.participant_id, one.buyer_account.participant_id
    terms = f"{one.product_id}; term in days: {one.request.data['term_days']}"
    return f"{one.market}: {seller} borrows from {buyer} against {terms}"


def _fails(act: Act) -> QuerySet[fails.Fail]:
    at_fault = Q(status__in=(fails.OPEN, fails.ESCALATED)) & ~Q(cause=fails.KNOCK_ON)
    # An open fail's obligation is always pending, but saying so lets PostgreSQL use an index.
    overdue = Q(obligation__status=PENDING, obligation__settlement_date__lt=act.day)
    rows = fails.Fail.seen_by(act.actor).select_related("obligation").order_by("-pk")
    return rows.alias(
        at_fault=flag(at_fault), escalates=flag(at_fault & Q(status=fails.OPEN) & overdue)
    )


def _obligation_tabs(act: Act) -> list[Tab]:
    next_day = act.calendar.add_settlement_days(act.day, 1)
    sides = [
        Tab(_("Sales"), {"seller": act.actor.party}),
        Tab(_("Purchases"), {"buyer": act.actor.party}),
    ]
    return [
        ALL,
        Tab(_("Due today"), {"settlement_date": str(act.day)}),
        Tab(_("Due next day"), {"settlement_date": str(next_day)}),
        Tab(_("Pending"), {"status": PENDING}),
        *([] if act.actor.is_staff else sides),
    ]


def _share(part: str) -> Any:
    return lambda one: round(100 * getattr(one, part) / (one.value_due_minor or 1), 3)


OBLIGATION_SEARCH: list[list_search.SearchField] = [
    "reference__icontains",
    list_search.by_product("isin"),
    list_search.by_account("seller_account", "buyer_account"),
    list_search.by_participant("seller", "buyer"),
]
Listing(
    "obligations",
    _("Obligations"),
    lambda act: Obligation.seen_by(act.actor).prefetch_related("risks").order_by("-pk"),
    OBLIGATION_COLUMNS,
    _("There are no obligations. They appear as soon as the exchange reports a trade."),
    search=OBLIGATION_SEARCH,
    of_participant=party_filter("seller", "buyer"),
    filters={
        "status": (_("Status"), STATUSES),
        "settlement_date": (_("Due"), DATE),
        "settled_on": (_("Settled"), DATE),
        "seller": (_("Seller"), TEXT),
        "buyer": (_("Buyer"), TEXT),
        "currency": (_("Currency"), TEXT),
    },
    tabs=_obligation_tabs,
    adds=["instructions", "give_ups", "challenges", "trades", "trade_cancellations"],
)
Listing(
    "cycles",
    _("Cycles"),
    lambda act: Cycle.objects.filter(due__gt=0).order_by("-pk"),
    [
        field_column("at", _("Time")),
        choice_column("kind", _("Kind")),
        number_column("due", _("Obligations")),
        number_column("settled", _("Settled")),
        money_column("value_settled", _("Value settled, KZT"), currency=None),
        computed_column("share", _("Settled, %"), _share("value_settled_minor"), numeric=True),
        computed_column("bound", _("Upper bound, %"), _share("bound_minor"), numeric=True),
        computed_column(
            "one_by_one", _("If settled one by one, %"), _share("one_by_one_minor"), numeric=True
        ),
        field_column(
            "method",
            _("How it was settled"),
            wrap=lambda code: name_code(code, CYCLE_METHODS.get(code, code)),
        ),
        number_column("seconds", _("Seconds")),
    ],
    _("No cycle has had anything due yet."),
    filters={"day": (_("Date"), DATE)},
    staff_only=True,
)
Listing(
    "funding",
    _("At the funding deadline"),
    lambda act: visible_to_actor(act, FundingRecord.objects.order_by("-pk")),
    [
        field_column("date", _("Date"), "day"),
        participant_column("participant"),
        field_column("currency", _("Currency")),
        money_column("need", _("Net need")),
        money_column("shortfall", _("Shortfall")),
    ],
    _("Needs are recorded at the funding deadline of each settlement day."),
    of_participant=party_filter("participant"),
    filters={"day": (_("Date"), DATE)},
)

FAIL_SEARCH = [
    "obligation__reference__icontains",
    list_search.by_participant("participant"),
    list_search.by_product("obligation__isin"),
    list_search.by_account("obligation__seller_account", "obligation__buyer_account"),
]
FAIL_COLUMNS = [
    computed_column("obligation", _("Obligation"), lambda one: one.link, "obligation__reference"),
    named_column("participant", _("Failing participant"), "participant"),
    computed_column(
        "injured", _("Injured"), lambda one: Named.of("participant", one.injured), has_names=True
    ),
    *page_only(security_column("obligation__isin")),
    choice_column("cause", _("Cause")),
    field_column("settlement_date", _("Due"), "obligation__settlement_date"),
    computed_column(
        "amount",
        _("Amount"),
        lambda one: one.obligation.money,
        "obligation__amount_minor",
        numeric=True,
    ),
    status_column(),
]
Listing(
    "fails",
    _("Fails"),
    _fails,
    [
        *FAIL_COLUMNS,
        money_column("compensation", _("Compensation"), currency="obligation__currency"),
        money_column("paid_out", _("Paid out"), currency="obligation__currency"),
        *file_only(field_column("currency", _("Currency"), "obligation__currency")),
    ],
    _("Nothing has failed."),
    search=FAIL_SEARCH,
    of_participant=party_filter("participant"),
    filters={
        "status": (_("Status"), fails.STATUSES),
        "cause": (_("Cause"), fails.CAUSES),
        "at_fault": (_("At fault, and unresolved"), yes_or_no),
        "escalates": (_("Escalates today"), yes_or_no),
    },
    tabs=lambda act: [
        ALL,
        Tab(_("Unresolved"), {"at_fault": "True"}),
        Tab(_("Escalates today"), {"escalates": "True"}),
        Tab(_("Escalated"), {"status": fails.ESCALATED}),
    ],
    adds=["facilitations", "fail_cancellations"],
)
Listing(
    "decisions",
    _("Fails to decide"),
    lambda act: _fails(act).exclude(undecided_since=None).order_by("undecided_since", "pk"),
    [*FAIL_COLUMNS, field_column("since", _("Waiting since"), "undecided_since")],
    _(
        "No fail awaits a decision. They are escalated at the cut-off on the day after they were "
        "due."
    ),
    search=FAIL_SEARCH,
    of_participant=party_filter("participant"),
    adds=["fail_decisions", "fills"],
    staff_only=True,
)
Listing(
    "repos",
    _("Repo book"),
    lambda act: (
        Repo.seen_by(act.actor)
        .select_related("request", "product", "seller_account", "buyer_account")
        .alias(is_open=F("request__is_open"))
        .order_by("-is_open", "-pk")
    ),
    [
        computed_column(
            "reference", _("Reference"), lambda one: one.request.link, "request__reference"
        ),
        *file_only(computed_column("deal", _("The deal"), _deal)),
        *page_only(
            choice_column("market", _("Market")),
            named_column("seller", _("Seller"), "participant", "seller_account__participant_id"),
            named_column("buyer", _("Buyer"), "participant", "buyer_account__participant_id"),
            security_column(),
        ),
        *page_only(CURRENCY_OF_SECURITY),
        money_column("opening_amount", _("Opening amount"), "opening_minor"),
        field_column("closing_date", _("Closing date")),
        money_column("closing_amount", _("Closing amount"), "closing_minor"),
        status_column(),
        Column("next", _("Next step"), lambda one, act: _open_actions(one.request, act)),
        *file_only(CURRENCY_OF_SECURITY),
    ],
    _("There are no repos yet."),
    search=[
        "request__reference__icontains",
        list_search.by_product("product"),
        list_search.by_account("seller_account_id", "buyer_account_id"),
    ],
    of_participant=party_filter("seller_account__participant", "buyer_account__participant"),
    filters={
        "status": (_("Status"), (PROPOSED, PENDING, OPEN, CLOSED, TERMINATED, ANNULLED)),
        "market": (_("Market"), list(MARKETS)),
        "is_open": (_("Open or ended"), lambda: [("True", _("open")), ("False", _("ended"))]),
    },
    tabs=lambda act: [
        ALL,
        Tab(_("In progress"), {"is_open": "True"}),
        Tab(_("To confirm"), {"status": PROPOSED}),
        Tab(_("Ended"), {"is_open": "False"}),
    ],
    adds=["repos", "issuer_bans", "concentration_limits", "issuer_events"],
)
Listing(
    "loans",
    _("Open loans"),
    lambda act: (
        SecuritiesLoan.objects.filter(status=ON_LOAN, request__in=Request.seen_by(act.actor))
        .select_related("request")
        .order_by("-pk")
    ),
    [
        computed_column(
            "reference", _("Reference"), lambda one: one.request.link, "request__reference"
        ),
        security_column(),
        named_column("from_account", _("Lender"), "account", "from_account_id"),
        named_column("to_account", _("Borrower"), "account", "to_account_id"),
        number_column("outstanding", _("Still on loan")),
        field_column("due_date", _("Date")),
    ],
    _("Nothing is on loan. Lending needs an approval and an agreement on file."),
    search=[
        "request__reference__icontains",
        list_search.by_product("product"),
        list_search.by_account("from_account_id", "to_account_id"),
    ],
    of_participant=party_filter("from_account__participant", "to_account__participant"),
    adds=["loans", "lending_agreements", "approvals", "market_maker_registrations"],
)
Listing(
    "margin",
    _("Variation margin"),
    lambda act: visible_to_actor(act, Margin.objects.order_by("-pk")),
    [
        field_column("date", _("Date"), "day"),
        participant_column(),
        link_column("series", _("Series"), "series", "series_id"),
        number_column("position", _("Position")),
        number_column("price", _("Settlement price")),
        money_column("amount", _("Amount"), currency=None),
    ],
    _("Margin is worked out at each close, for every open futures position."),
    of_participant=party_filter("participant"),
    filters={"series": (_("Series"), TEXT), "day": (_("Date"), DATE)},
)
Listing(
    "futures_trades",
    _("Futures trades"),
    lambda act: (
        visible_to_actor(act, Trade.objects.all(), "buyer")
        | visible_to_actor(act, Trade.objects.all(), "seller")
    ).order_by("-pk"),
    [
        field_column("reference", _("Reference")),
        field_column("at", _("Time")),
        link_column("series", _("Series"), "series", "series_id"),
        number_column("quantity", _("Contracts")),
        number_column("price", _("Price")),
        named_column("seller", _("Seller"), "participant", "seller_id"),
        named_column("buyer", _("Buyer"), "participant", "buyer_id"),
    ],
    _("There are no futures trades yet."),
    search=[
        "reference__icontains",
        "series__code__icontains",
        list_search.by_participant("seller", "buyer"),
    ],
    of_participant=party_filter("seller", "buyer"),
    filters={"series": (_("Series"), TEXT)},
    adds=["futures_deals", "futures_trades"],
)
