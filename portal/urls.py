from typing import Any

from django.http import HttpRequest
from django.urls import path
from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.sheets import Link
from depository import inbox
from pages.frame.listing import LISTINGS
from pages.frame.sign_in import guarded
from pages.frame.visit import Visit
from pages.routes import SHARED
from pages.subjects.queue import MINE
from portal import home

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


def _frame(visit: Visit) -> dict[str, Any]:
    unread = inbox.unread(visit.actor)[:100].count()
    return {"menu": MENU, "unread": unread}


def _visit(request: HttpRequest, actor: Actor) -> Visit:
    return Visit(request, actor, app_name, "portal/frame.html", _frame)


urlpatterns = [
    path(route, guarded(page, for_staff=False, visit_of=_visit), name=name)
    for route, page, name in [
        ("", home.home, "home"),
        ("forecast/", home.forecast, "forecast"),
        ("deliver/", home.deliver, "deliver"),
        *SHARED,
    ]
]
