"""The admin site's sidebar, filtered by the user's role."""

from typing import Any

from django.http import HttpRequest
from django.urls import reverse
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.actors import Role
from web.common.listing import LISTINGS

# Each entry is (icon, list name), or (icon, route, title) for any other page.
SIDEBAR: dict[StrOrPromise, list[tuple[Any, ...]]] = {
    _("Today"): [
        ("monitoring", "home", _("Control room")),
        ("checklist", "queue", _("Work queue")),
        ("outbox", "outbox", _("Outboxes")),
        ("notifications", "notices"),
        ("add_circle", "menu", _("New request")),
        ("upload_file", "new_upload", _("Upload a file")),
        ("science", "what_if", _("What if")),
    ],
    _("Settlement"): [
        ("swap_horiz", "obligations"),
        ("pending_actions", "unsettled"),
        ("join_inner", "unmatched"),
        ("cycle", "cycles"),
        ("savings", "funding"),
        ("error", "fails"),
        ("gavel", "decisions"),
        ("shield", "guarantee", _("Guarantee fund")),
    ],
    _("Depository"): [
        ("description", "requests"),
        ("inventory_2", "holdings"),
        ("payments", "cash"),
        ("folder_shared", "accounts"),
        ("apartment", "participants"),
        ("workspace_premium", "products"),
        ("redeem", "entitlements"),
        ("local_shipping", "transit"),
    ],
    _("Markets"): [
        ("sync_alt", "repo_market", _("Repo market")),
        ("swap_vert", "repo_books", _("Repo order books")),
        ("candlestick_chart", "futures", _("Futures")),
        ("handshake", "loans"),
        ("sell", "prices"),
        ("currency_exchange", "rates"),
    ],
    _("Bank and billing"): [
        ("help", "suspense"),
        ("account_balance", "bank_entries"),
        ("outbound", "payment_orders"),
        ("balance", "reconciliations"),
        ("credit_card", "bank_accounts"),
        ("receipt_long", "invoices"),
        ("request_quote", "charges"),
        ("account_balance_wallet", "debts"),
        ("running_with_errors", "arrears"),
        ("price_change", "fees"),
    ],
    _("Rules and records"): [
        ("rocket_launch", "going_live", _("Going live")),
        ("tune", "parameters", _("Parameters")),
        ("calendar_month", "calendar", _("Calendar")),
        ("group", "users"),
        ("key", "connections", _("API and SFTP")),
        ("folder_open", "uploads"),
        ("swap_horiz", "messages"),
        ("summarize", "reports", _("Reports")),
        ("menu_book", "journal"),
        ("history", "audit"),
    ],
}
ROLES = {
    "menu": (Role.OPERATOR, Role.SUPERVISOR),
    "new_upload": (Role.OPERATOR, Role.SUPERVISOR),
    "connections": (Role.SUPERVISOR,),
}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    role = getattr(request.user, "role", "")

    def item(icon: str, name: str, title: StrOrPromise = "") -> dict[str, Any]:
        link = reverse(f"admin:{name}") if title else reverse("admin:list", args=[name])
        return {
            "icon": icon,
            "title": str(title or LISTINGS[name].title),
            "link": link,
            "active": request.path == link,
        }

    return [
        {
            "title": str(group),
            "separator": True,
            "items": [item(*entry) for entry in entries if role in ROLES.get(entry[1], [role])],
        }
        for group, entries in SIDEBAR.items()
    ]
