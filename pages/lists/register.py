"""Participants, people, accounts, products and holdings."""

from typing import Any

from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.sheets import Badge, Link
from depository.kinds.people import ROLES, Preferences
from depository.models import Account, Participant, Product, Quote, Rate, TransitFlag, User
from depository.models.parties import ACCOUNT_GRAMS
from ledger.models import Position
from pages.frame import searching
from pages.frame.listing import (
    DATE,
    TEXT,
    Column,
    Listing,
    derived,
    linked,
    named_in,
    number,
    own,
    participant,
    plain,
    status,
    term,
)


def _holdings(act: Act) -> QuerySet[Any]:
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
        linked("participant", _("Participant"), "participant", "code"),
        plain("name", _("Name")),
        term("roles", _("Roles")),
        term("approvals", _("Approvals")),
        plain("email", _("E-mail")),
        plain("four_eyes", _("Four eyes")),
        status(),
        plain("bic", "BIC"),
        plain("messages", _("Standard of messages"), wrap=Preferences.fields["messages"].shown),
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
    lambda act: own(act, User.objects.all()),
    [
        plain("username", _("Sign-in name")),
        participant(),
        term("role", _("Role")),
        plain("email", _("E-mail")),
        plain("administrator", _("Manages users"), "is_administrator"),
        plain("active", _("May sign in"), "is_active"),
        plain("awaits_readmission", _("Awaits readmission")),
    ],
    _("There are no users."),
    search=["username__icontains", "email__icontains"],
    of_participant=named_in("participant"),
    filters={"role": (_("Role"), ROLES)},
    adds=["users", "user_changes", "preferences", "powers_of_attorney"],
)
Listing(
    "accounts",
    _("Accounts"),
    lambda act: own(act, Account.objects.all()),
    [
        linked("account", _("Account"), "account", "code"),
        participant(),
        term("type", _("Type")),
        plain("nin", _("Client's NIN")),
        plain("holder", _("Client's name")),
        plain("id_expires", _("Identity document expires")),
        plain("confirmer", _("Confirmer"), "confirmer_id"),
        derived(
            "status",
            _("Status"),
            lambda one: Badge("closed" if one.closed_on else "active"),
            "closed_on",
        ),
    ],
    _("There are no accounts yet. Open one."),
    search=searching.ACCOUNT_TEXTS,
    grams=ACCOUNT_GRAMS,
    of_participant=named_in("participant"),
    filters={"type": (_("Type"), Account.TYPES)},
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
    _("Products"),
    lambda act: Product.objects.all(),
    [
        linked("isin", "ISIN", "product"),
        plain("name", _("Name")),
        term("kind", _("Kind")),
        plain("currency", _("Currency")),
        plain("issuer", _("Issuer")),
        plain("maturity", _("Maturity")),
        term("repo_markets", _("Repo markets")),
        number("discount", _("Repo discount, %")),
        number("nominal", _("Nominal")),
    ],
    _("No product has been admitted yet."),
    search=searching.PRODUCT_TEXTS,
    filters={"kind": (_("Kind"), Product.KINDS)},
    adds=["products", "product_changes", "product_admissions", "distributions", "redemptions"],
)
Listing(
    "holdings",
    _("Holdings"),
    _holdings,
    [
        linked("account", _("Account"), "account", "holder"),
        linked("isin", "ISIN", "product", "asset"),
        plain("name", _("Name"), "product_name"),
        number("quantity", _("Quantity"), "balance"),
        number("locked", _("Locked")),
        derived("free", _("Free"), lambda one: one.free, numeric=True),
        Column("next", _("Next step"), lambda one, act: _transfer_link(one.holder, one.asset, act)),
        derived("holder", _("Client's name"), lambda one: one.client),
    ],
    _("Nothing is held yet. Securities come in by a lodgement."),
    search=[searching.accounts("holder"), searching.products("asset")],
    of_participant=lambda code: Q(holder__in=Account.objects.filter(participant=code)),
    adds=["lodgements", "uplifts", "transfers", "security_interests", "holdings"],
)
Listing(
    "transit",
    _("Left in transit"),
    lambda act: own(act, TransitFlag.objects.order_by("-pk"), "account__participant"),
    [
        plain("date", _("Date"), "day"),
        linked("account", _("Account"), "account", "account_id"),
        linked("isin", "ISIN", "product", "product_id"),
        number("quantity", _("Quantity")),
        Column(
            "next",
            _("Next step"),
            lambda one, act: _transfer_link(one.account_id, one.product_id, act),
        ),
    ],
    _("Nothing has been left overnight on a transit account."),
    search=[searching.accounts("account_id"), searching.products("product")],
    of_participant=named_in("account__participant"),
    filters={"day": (_("Date"), DATE)},
)
Listing(
    "prices",
    _("Prices"),
    lambda act: Quote.objects.order_by("-pk"),
    [
        plain("at", _("Time")),
        linked("isin", "ISIN", "product", "product_id"),
        number("bid", _("Bid")),
        number("ask", _("Ask")),
        number("last", _("Last price")),
    ],
    _("No price has been given yet."),
    search=[searching.products("product")],
    filters={"product": ("ISIN", TEXT), "at__date": (_("Date"), DATE)},
    adds=["prices"],
)
Listing(
    "rates",
    _("Exchange rates"),
    lambda act: Rate.objects.order_by("-pk"),
    [
        plain("at", _("Time")),
        plain("currency", _("Currency")),
        number("rate", _("KZT for one unit")),
    ],
    _("No rate has been given yet, so every currency counts as one tenge."),
    filters={"currency": (_("Currency"), TEXT)},
    adds=["rates"],
)
