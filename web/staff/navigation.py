"""The admin site's menu, filtered by the user's role."""

from django.utils.translation import gettext_lazy as _

from core.actors import Role
from core.documents import Link
from depository.kinds.exception_queue import ExceptionItem
from web.common.navigation import Section, Shortcut, lists, menu
from web.common.page_context import PageContext

SECTIONS = [
    Section(
        "right-left",
        _("Settlement"),
        [
            *lists(
                "obligations", "unsettled", "unmatched", "cycles", "funding", "fails", "decisions"
            ),
            Link(_("Guarantee fund"), "guarantee"),
            Link(_("What if"), "what_if"),
        ],
    ),
    Section(
        "vault",
        _("Depository"),
        lists(
            "requests",
            "holdings",
            "cash",
            "accounts",
            "participants",
            "products",
            "corporate_actions",
            "entitlements",
            "transit",
        ),
    ),
    Section(
        "chart-line",
        _("Markets"),
        [
            Link(_("Repo market"), "repo_market"),
            Link(_("Repo order books"), "repo_books"),
            Link(_("Futures"), "futures"),
            *lists("loans", "prices", "rates"),
        ],
    ),
    Section(
        "building-columns",
        _("Bank and billing"),
        [
            *lists(
                "suspense", "bank_entries", "payment_orders", "reconciliations", "bank_accounts"
            ),
            *lists("invoices", "charges", "debts", "arrears", "fees"),
        ],
    ),
    Section(
        "folder-open",
        _("Records"),
        [
            *lists("uploads", "messages"),
            Link(_("Exception queue"), "queue", query={"kind": ExceptionItem.name}),
            Link(_("Delivery failures"), "outbox"),
            Link(_("Reports"), "reports"),
            *lists("journal", "audit"),
        ],
    ),
]
SETTINGS = [
    Link(_("Parameters"), "parameters"),
    Link(_("Holidays and cut-off times"), "calendar"),
    *lists("users"),
    Link(_("Going live"), "going_live"),
]


def frame_context(ctx: PageContext) -> dict[str, object]:
    shortcuts = [
        Shortcut("gauge-high", Link(_("Control room"), "home")),
        Shortcut("list-check", Link(_("Work queue"), "queue")),
    ]
    keys = [Link(_("API and SFTP"), "connections")] if ctx.actor.role == Role.SUPERVISOR else []
    sections = [*SECTIONS, Section("gear", _("Settings"), [*SETTINGS, *keys])]
    return menu(ctx, shortcuts, sections) | {"site_name": _("Depository operations")}
