"""The admin. No model is registered with it, so it has no way to edit or delete a record."""

from django.contrib.auth.views import LogoutView
from django.http import HttpRequest
from django.urls import URLPattern, path
from django.views.generic import RedirectView
from unfold.sites import UnfoldAdminSite

from core.actors import Actor
from depository.models import User
from pages.frame.sign_in import guarded
from pages.frame.visit import Page, Visit
from pages.routes import SHARED
from pages.subjects import records
from staff import (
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

OWN: list[tuple[str, Page, str]] = [
    ("", control_room.home, "home"),
    ("", control_room.home, "index"),
    ("batch/", control_room.run_batch, "batch"),
    ("outboxes/", outboxes.outboxes, "outbox"),
    ("going-live/", going_live.page, "going_live"),
    ("reconciliations/<int:number>/", breaks.page, "reconciliation"),
    ("postings/<int:number>/", postings.page, "posting"),
    ("postings/<int:number>/cause/", postings.cause, "posting_cause"),
    ("what-if/", overviews.suppose, "what_if"),
    ("guarantee/", overviews.guarantee_fund, "guarantee"),
    ("repo/", overviews.repo_market, "repo_market"),
    ("parameters/", overviews.parameters, "parameters"),
    ("participants/<str:code>/open/", open_business.page, "open_business"),
    ("participants/<str:code>/decisions/", decision_sets.page, "decision_set"),
    ("products/<str:isin>/holders/", records.holders, "holders"),
    ("payment-orders/<int:number>/", payment_orders.download_order, "payment_order"),
    ("find/", records.search, "search"),
]


class StaffSite(UnfoldAdminSite):
    def get_urls(self) -> list[URLPattern]:
        pages = [
            path(route, guarded(page, for_staff=True, visit_of=self._visit), name=name)
            for route, page, name in [*OWN, *SHARED]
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

    def _visit(self, request: HttpRequest, actor: Actor) -> Visit:
        return Visit(
            request, actor, self.name, "staff/frame.html", lambda _visit: self.each_context(request)
        )


site = StaffSite()
