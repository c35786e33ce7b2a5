"""The staff's admin site. No model is registered, so it cannot edit or delete a record."""

from django.contrib.admin import AdminSite
from django.contrib.auth.views import LogoutView
from django.http import HttpRequest
from django.urls import URLPattern, URLResolver, path
from django.views.generic import RedirectView

from core.actors import Actor
from depository.models import User
from web.common.page_context import PageContext, PageView
from web.common.urls import SHARED_ROUTES
from web.common.views import detail_pages
from web.common.views.sign_in import protected_view
from web.staff import navigation
from web.staff.views import (
    breaks,
    control_room,
    decision_sets,
    going_live,
    open_business,
    outboxes,
    overviews,
    payment_orders,
    postings,
)

STAFF_ROUTES: list[tuple[str, PageView, str]] = [
    ("", control_room.home, "home"),
    ("", control_room.home, "index"),
    ("batch/", control_room.run_batch, "batch"),
    ("outboxes/", outboxes.outboxes, "outbox"),
    ("going-live/", going_live.page, "going_live"),
    ("reconciliations/<int:number>/", breaks.page, "reconciliation"),
    ("postings/<int:number>/", postings.page, "posting"),
    ("postings/<int:number>/cause/", postings.cause, "posting_cause"),
    ("what-if/", overviews.what_if_page, "what_if"),
    ("guarantee/", overviews.guarantee_fund, "guarantee"),
    ("repo/", overviews.repo_market, "repo_market"),
    ("parameters/", overviews.parameters, "parameters"),
    ("participants/<str:code>/open/", open_business.page, "open_business"),
    ("participants/<str:code>/decisions/", decision_sets.page, "decision_set"),
    ("products/<str:isin>/holders/", detail_pages.holders, "holders"),
    ("payment-orders/<int:number>/", payment_orders.download_order, "payment_order"),
    ("find/", detail_pages.search, "search"),
]


class StaffSite(AdminSite):
    def get_urls(self) -> list[URLResolver | URLPattern]:
        pages = [
            path(
                route,
                protected_view(page, for_staff=True, make_context=self._page_context),
                name=name,
            )
            for route, page, name in [*STAFF_ROUTES, *SHARED_ROUTES]
        ]
        return [
            *pages,
            path(
                "login/",
                RedirectView.as_view(pattern_name="login", query_string=True),
                name="login",
            ),
            path("logout/", LogoutView.as_view(), name="logout"),
            path(
                "password/",
                RedirectView.as_view(pattern_name="password_change"),
                name="password_change",
            ),
        ]

    def has_permission(self, request: HttpRequest) -> bool:
        return isinstance(request.user, User) and request.user.actor.is_staff

    def _page_context(self, request: HttpRequest, actor: Actor) -> PageContext:
        return PageContext(request, actor, self.name, "frame.html", navigation.frame_context)


site = StaffSite()
