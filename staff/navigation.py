from typing import Any

from django.http import HttpRequest
from django.urls import reverse

from core.actors import Role
from pages.frame.listing import LISTINGS

# A list by its name, or a page by its route and title; each with its icon.
SIDEBAR: dict[str, list[tuple[str, ...]]] = {
    "Today": [
        ("monitoring", "home", "Control room"),
        ("checklist", "queue", "Work queue"),
        ("outbox", "outbox", "Outboxes"),
        ("notifications", "notices"),
        ("add_circle", "menu", "New request"),
        ("upload_file", "new_upload", "Upload a file"),
        ("science", "what_if", "What if"),
    ],
    "Settlement": [
        ("swap_horiz", "obligations"),
        ("cycle", "cycles"),
        ("savings", "funding"),
        ("error", "fails"),
        ("gavel", "decisions"),
        ("shield", "guarantee", "Guarantee fund"),
    ],
    "Depository": [
        ("description", "requests"),
        ("inventory_2", "holdings"),
        ("payments", "cash"),
        ("folder_shared", "accounts"),
        ("apartment", "participants"),
        ("workspace_premium", "products"),
        ("redeem", "entitlements"),
        ("local_shipping", "transit"),
    ],
    "Markets": [
        ("sync_alt", "repo_market", "Repo market"),
        ("swap_vert", "repo_books", "Repo order books"),
        ("candlestick_chart", "futures", "Futures"),
        ("handshake", "loans"),
        ("sell", "prices"),
        ("currency_exchange", "rates"),
    ],
    "Bank and billing": [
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
    "Rules and records": [
        ("tune", "parameters", "Parameters"),
        ("calendar_month", "calendar", "Calendar"),
        ("group", "users"),
        ("key", "connections", "API and SFTP"),
        ("folder_open", "uploads"),
        ("swap_horiz", "messages"),
        ("summarize", "reports", "Reports"),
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

    def item(icon: str, name: str, title: str = "") -> dict[str, Any]:
        link = reverse(f"admin:{name}") if title else reverse("admin:list", args=[name])
        return {
            "icon": icon,
            "title": title or str(LISTINGS[name].title),
            "link": link,
            "active": request.path == link,
        }

    return [
        {
            "title": group,
            "separator": True,
            "items": [item(*entry) for entry in entries if role in ROLES.get(entry[1], [role])],
        }
        for group, entries in SIDEBAR.items()
    ]
