"""The portal's URLs."""

from django.http import HttpRequest
from django.urls import path

from core.actors import Actor
from web.common.page_context import PageContext
from web.common.urls import SHARED_ROUTES
from web.common.views.sign_in import protected_view
from web.portal import navigation
from web.portal.views import home

app_name = "portal"


def _page_context(request: HttpRequest, actor: Actor) -> PageContext:
    return PageContext(request, actor, app_name, "frame.html", navigation.frame_context)


urlpatterns = [
    path(route, protected_view(page, for_staff=False, make_context=_page_context), name=name)
    for route, page, name in [
        ("", home.home, "home"),
        ("forecast/", home.forecast, "forecast"),
        ("deliver/", home.cover_shortfall, "deliver"),
        *SHARED_ROUTES,
    ]
]
