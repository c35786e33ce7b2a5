"""The portal's menu."""

from typing import Any

from django.utils.translation import gettext_lazy as _

from core.documents import Link
from web.common.navigation import Section, Shortcut, lists, menu
from web.common.page_context import PageContext
from web.common.views.queue import MINE

SECTIONS = [
    Section(
        "vault",
        _("Balances"),
        [
            *lists(
                "holdings", "cash", "debts", "entitlements", "accounts", "bank_accounts", "transit"
            ),
            Link(_("Statements"), "statements"),
        ],
    ),
    Section(
        "right-left",
        _("Settlement"),
        [
            Link(_("Forecast"), "forecast"),
            *lists("obligations", "unsettled", "unmatched", "fails", "funding"),
            Link(_("Settlement efficiency"), "efficiency"),
        ],
    ),
    Section(
        "chart-line",
        _("Markets"),
        [
            Link(_("Repo order books"), "repo_books"),
            *lists("repos", "loans"),
            Link(_("Futures"), "futures"),
            *lists("products", "corporate_actions", "prices", "rates"),
            Link(_("Holidays and cut-off times"), "calendar"),
        ],
    ),
    Section("file-invoice", _("Billing"), lists("invoices", "charges", "fees")),
    Section(
        "folder-open",
        _("Records"),
        [*lists("uploads", "messages"), Link(_("Reports"), "reports")],
    ),
    Section("gear", _("Settings"), [*lists("users"), Link(_("API and SFTP"), "connections")]),
]


def frame_context(ctx: PageContext) -> dict[str, Any]:
    shortcuts = [
        Shortcut("gauge-high", Link(_("Today"), "home")),
        Shortcut("list-check", Link(_("Waiting for me"), "queue", query=MINE)),
        Shortcut("file-lines", Link(_("Requests"), "list", "requests")),
    ]
    return menu(ctx, shortcuts, SECTIONS) | {"site_name": _("Participants' portal")}
