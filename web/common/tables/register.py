"""Lists of participants, users, accounts, securities, holdings, prices and exchange rates."""

from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Badge, Link
from depository.kinds.users import ROLES, Preferences
from depository.models import Account, Participant, Product, Quote, Rate, TransitFlag, User
from depository.models.parties import ACCOUNT_GRAMS
from ledger.models import Position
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
    named_column,
    number_column,
    page_only,
    participant_column,
    party_filter,
    security_column,
    status_column,
    visible_to_actor,
)


def _holdings(act: Act) -> QuerySet[Position]:
    held = Position.objects.filter(is_cash=False, balance__gt=0)
    if not act.actor.is_staff:
        held = held.filter(holder__in=Account.objects.filter(participant=act.actor.party))
    name = Subquery(Product.objects.filter(pk=OuterRef("asset")).values("name"))
    client = Subquery(Account.objects.filter(pk=OuterRef("holder")).order_by().values("holder"))
    return held.annotate(product_name=name, client=client).order_by("holder", "asset")


def _transfer_link(account: str, isin: str, act: Act) -> Link | None:
    if act.actor.is_staff or not act.actor.may_write:
        return None
    return Link(_("Transfer"), "new", "transfers", {"from_account": account, "isin": isin})


Listing(
    "participants",
    _("Participants"),
    lambda act: Participant.objects.all(),
    [
        link_column("participant", _("Participant"), "participant", "code"),
        field_column("name", _("Name")),
        choice_column("roles", _("Roles")),
        choice_column("approvals", _("Approvals")),
        field_column("email", _("E-mail")),
        field_column("four_eyes", _("Maker-checker")),
        status_column(),
        field_column("bic", "BIC"),
        field_column("messages", _("Message standard"), wrap=Preferences.fields["messages"].shown),
    ],
    _("There are no participants yet. Register one, or upload participants.csv."),
    search=["code__icontains", "name__icontains", "bic__icontains"],
    filters={"status": (_("Status"), Participant.STATUSES)},
    adds=["participants", "applications", "participant_statuses"],
    staff_only=True,
)
Listing(
    "users",
    _("Users"),
    lambda act: visible_to_actor(act, User.objects.all()),
    [
        field_column("username", _("Sign-in name")),
        participant_column(),
        choice_column("role", _("Role")),
        field_column("email", _("E-mail")),
        field_column("administrator", _("Manages users"), "is_administrator"),
        field_column("active", _("May sign in"), "is_active"),
        field_column("awaits_readmission", _("Awaits readmission")),
    ],
    _("There are no users."),
    search=["username__icontains", "email__icontains"],
    of_participant=party_filter("participant"),
    filters={"role": (_("Role"), ROLES)},
    adds=["users", "user_changes", "preferences", "powers_of_attorney"],
)
Listing(
    "accounts",
    _("Accounts"),
    lambda act: visible_to_actor(act, Account.objects.all()),
    [
        link_column("account", _("Account"), "account", "code"),
        participant_column(),
        choice_column("type", _("Type")),
        field_column("nin", _("Client's NIN")),
        field_column("holder", _("Client's name")),
        field_column("id_expires", _("Identity document expires")),
        named_column("confirmer", _("Confirmer"), "participant", "confirmer_id"),
        computed_column(
            "status",
            _("Status"),
            lambda one: Badge("closed" if one.closed_on else "active"),
            "closed_on",
        ),
    ],
    _("There are no accounts yet. Open one."),
    search=list_search.ACCOUNT_TEXTS,
    grams=ACCOUNT_GRAMS,
    of_participant=party_filter("participant"),
    filters={"type": (_("Type"), Account.TYPES)},
    tabs=lambda act: [
        ALL,
        Tab(_("House accounts"), {"type": "house"}),
        Tab(_("Nominee accounts"), {"type": Account.NOMINEE}),
    ],
    adds=[
        "accounts",
        "account_openings",
        "nominee_accounts",
        "account_amendments",
        "account_closures",
    ],
)
Listing(
    "products",
    _("Securities"),
    lambda act: Product.objects.all(),
    [
        link_column("isin", "ISIN", "product"),
        *page_only(field_column("ticker", _("Ticker"))),
        field_column("name", _("Name")),
        choice_column("kind", _("Kind")),
        field_column("currency", _("Currency")),
        field_column("issuer", _("Issuer")),
        field_column("maturity", _("Maturity")),
        choice_column("repo_markets", _("Repo markets")),
        number_column("discount", _("Repo discount, %")),
        number_column("nominal", _("Nominal")),
        *file_only(field_column("ticker", _("Ticker"))),
    ],
    _("No security has been admitted yet."),
    search=list_search.PRODUCT_TEXTS,
    filters={"kind": (_("Kind"), Product.KINDS)},
    tabs=lambda act: [ALL, Tab(_("Shares"), {"kind": "equity"}), Tab(_("Bonds"), {"kind": "bond"})],
    adds=["products", "product_changes", "product_admissions", "distributions", "redemptions"],
)
Listing(
    "holdings",
    _("Holdings"),
    _holdings,
    [
        named_column("account", _("Account"), "account", "holder"),
        security_column("asset"),
        *file_only(field_column("name", _("Name"), "product_name")),
        number_column("quantity", _("Quantity"), "balance"),
        number_column("locked", _("Locked")),
        computed_column("free", _("Free"), lambda one: one.free, numeric=True),
        Column("next", _("Next step"), lambda one, act: _transfer_link(one.holder, one.asset, act)),
        *file_only(computed_column("holder", _("Client's name"), lambda one: one.client)),
    ],
    _("Nothing is held yet. Securities are deposited by a lodgement."),
    search=[list_search.by_account("holder"), list_search.by_product("asset")],
    of_participant=lambda code: Q(holder__in=Account.objects.filter(participant=code)),
    adds=["lodgements", "uplifts", "transfers", "security_interests", "holdings"],
)
Listing(
    "transit",
    _("Left in transit"),
    lambda act: visible_to_actor(act, TransitFlag.objects.order_by("-pk"), "account__participant"),
    [
        field_column("date", _("Date"), "day"),
        named_column("account", _("Account"), "account", "account_id"),
        security_column(),
        number_column("quantity", _("Quantity")),
        Column(
            "next",
            _("Next step"),
            lambda one, act: _transfer_link(one.account_id, one.product_id, act),
        ),
    ],
    _("Nothing has been left overnight on a transit account."),
    search=[list_search.by_account("account_id"), list_search.by_product("product")],
    of_participant=party_filter("account__participant"),
    filters={"day": (_("Date"), DATE)},
)
Listing(
    "prices",
    _("Prices"),
    lambda act: Quote.objects.order_by("-pk"),
    [
        field_column("at", _("Time")),
        security_column(),
        number_column("bid", _("Bid")),
        number_column("ask", _("Ask")),
        number_column("last", _("Last price")),
    ],
    _("No price has been given yet."),
    search=[list_search.by_product("product")],
    filters={"product": ("ISIN", TEXT), "at__date": (_("Date"), DATE)},
    adds=["prices"],
)
Listing(
    "rates",
    _("Exchange rates"),
    lambda act: Rate.objects.order_by("-pk"),
    [
        field_column("at", _("Time")),
        field_column("currency", _("Currency")),
        number_column("rate", _("KZT for one unit")),
    ],
    _("No rate has been given yet, so every currency counts as one tenge."),
    filters={"currency": (_("Currency"), TEXT)},
    adds=["rates"],
)
