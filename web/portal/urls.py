"""The portal's URLs and its menu."""

from typing import Any

from django.http import HttpRequest
from django.urls import path
from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.documents import Link
from depository.notifications import inbox
from web.common.listing import LISTINGS
from web.common.page_context import PageContext
from web.common.urls import SHARED_ROUTES
from web.common.views.queue import MINE
from web.common.views.sign_in import protected_view
from web.portal.views import home

app_name = "portal"


def _lists(*names: str) -> list[Link]:
    return [Link(LISTINGS[name].title, "list", name) for name in names]


MENU = [
    (
        _("Balances"),
        [
            *_lists(
                "holdings", "cash", "debts", "entitlements", "accounts", "bank_accounts", "transit"
            ),
            Link(_("Statements"), "statements"),
        ],
    ),
    (
        _("Settlement"),
        [
            Link(_("Forecast"), "forecast"),
            *_lists("obligations", "unsettled", "unmatched", "fails", "funding"),
            Link(_("Settlement efficiency"), "efficiency"),
        ],
    ),
    (
        _("Requests"),
        [
            Link(_("Waiting for me"), "queue", query=MINE),
            Link(_("New request"), "menu"),
            *_lists("requests", "uploads", "messages"),
        ],
    ),
    (
        _("Markets"),
        [
            Link(_("Repo order books"), "repo_books"),
            *_lists("repos", "loans"),
            Link(_("Futures"), "futures"),
            *_lists("products", "prices", "rates"),
            Link(_("Calendar"), "calendar"),
        ],
    ),
    (
        _("More"),
        [
            *_lists("invoices", "charges", "fees", "users"),
            Link(_("Reports"), "reports"),
            Link(_("API and SFTP"), "connections"),
        ],
    ),
]


def _frame(ctx: PageContext) -> dict[str, Any]:
    unread = inbox.unread(ctx.actor)[:100].count()
    return {"menu": MENU, "unread": unread}


def _page_context(request: HttpRequest, actor: Actor) -> PageContext:
    return PageContext(request, actor, app_name, "portal/frame.html", _frame)


urlpatterns = [
    path(route, protected_view(page, for_staff=False, make_context=_page_context), name=name)
    for route, page, name in [
        ("", home.home, "home"),
        ("forecast/", home.forecast, "forecast"),
        ("deliver/", home.cover_shortfall, "deliver"),
        *SHARED_ROUTES,
    ]
]
