"""What each account earns from a distribution, or gets from a reorganisation."""

from django.utils.translation import gettext_lazy as _

from depository.models import Entitlement
from pages.frame import searching
from pages.frame.listing import (
    NUMBER,
    Listing,
    derived,
    linked,
    money,
    named_in,
    number,
    own,
    plain,
    status,
)

Listing(
    "entitlements",
    _("Entitlements"),
    lambda act: (
        own(act, Entitlement.objects.all(), "account__participant")
        .select_related("distribution", "account")
        .order_by("-pk")
    ),
    [
        derived("event", _("Event"), lambda one: one.distribution.link),
        derived("isin", "ISIN", lambda one: one.distribution.data["isin"]),
        linked("account", _("Account"), "account", "account_id"),
        plain("holder", _("Client's name"), "account__holder"),
        number("quantity", _("Quantity")),
        money("amount", _("Amount")),
        status("distribution__status"),
    ],
    _("They are fixed at the record date's close."),
    search=[
        "distribution__reference__icontains",
        searching.accounts("account_id"),
        searching.products("distribution__data__isin"),
    ],
    of_participant=named_in("account__participant"),
    filters={"distribution": (_("Event's number"), NUMBER)},
)
