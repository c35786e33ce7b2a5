"""The list of entitlements: what each account gets from a distribution or a reorganisation."""

from django.db.models import OuterRef, Subquery
from django.utils.translation import gettext_lazy as _

from core.documents import Named
from corporate.models import Distribution, Entitlement
from web.common import list_search
from web.common.listing import (
    NUMBER,
    Listing,
    computed_column,
    field_column,
    file_only,
    money_column,
    named_column,
    number_column,
    page_only,
    party_filter,
    status_column,
    visible_to_actor,
)

_EVENT = Distribution.objects.filter(pk=OuterRef("distribution"))

Listing(
    "entitlements",
    _("Entitlements"),
    lambda act: (
        visible_to_actor(act, Entitlement.objects.all(), "account__participant")
        .select_related("distribution", "account")
        .annotate(currency=Subquery(_EVENT.values("product__currency")))
        .order_by("-pk")
    ),
    [
        computed_column("event", _("Event"), lambda one: one.distribution.link),
        computed_column(
            "isin",
            _("Security"),
            lambda one: Named.of("product", one.distribution.data["isin"]),
            has_names=True,
        ),
        named_column("account", _("Account"), "account", "account_id"),
        *file_only(field_column("holder", _("Client's name"), "account__holder")),
        number_column("quantity", _("Quantity")),
        *page_only(field_column("currency", _("Currency"))),
        money_column("amount", _("Amount")),
        status_column("distribution__status"),
    ],
    _("Entitlements are fixed at the close of the record date."),
    search=[
        "distribution__reference__icontains",
        list_search.by_account("account_id"),
        list_search.by_product("distribution__data__isin"),
    ],
    of_participant=party_filter("account__participant"),
    filters={"distribution": (_("Event number"), NUMBER)},
)
