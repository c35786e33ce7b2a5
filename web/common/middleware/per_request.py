"""Middleware for the content security policy, session timeouts, language and mail bundling."""

import time
from collections.abc import Callable

from django.conf import settings
from django.contrib.auth import logout
from django.http import HttpRequest, HttpResponse, HttpResponseBadRequest
from django.utils import translation

from core.database import commit_without_the_standby
from depository.notifications import notices

Handler = Callable[[HttpRequest], HttpResponse]

POLICY = (
    "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'"
)
# Swagger UI sets styles inline. It too runs no inline script and loads nothing from another host.
RELAXED_POLICY = f"{POLICY}; style-src 'self' 'unsafe-inline'"
RELAXED_PATH = "/api/v1/docs/"


def guard_request(get_response: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponse:
        if "\0" in request.path:  # PostgreSQL cannot query for a NUL character.
            return HttpResponseBadRequest()
        response = get_response(request)
        if settings.DEBUG and response.status_code == 500:  # Django's traceback has inline styles.
            return response
        response["Content-Security-Policy"] = (
            RELAXED_POLICY if request.path.startswith(RELAXED_PATH) else POLICY
        )
        return response

    return middleware


def session_and_language(get_response: Handler) -> Handler:
    """End an idle or expired session, and activate the user's language."""

    def middleware(request: HttpRequest) -> HttpResponse:
        language = request.COOKIES.get(settings.LANGUAGE_COOKIE_NAME)
        if request.user.is_authenticated:
            if request.method == "GET":
                # A GET writes only a session, a read mark or a refusal, and must not hang on those.
                commit_without_the_standby(only_this_time=False)  # Lasts for the request.
            now, seen = int(time.time()), request.session.get("seen")
            language = request.user.language
            # A page that refreshes itself does not count as user activity.
            is_refresh = request.method == "GET" and "HX-Request" in request.headers
            is_idle = seen and now - seen > settings.IDLE_TIMEOUT.total_seconds()
            # Django's own expiry starts afresh whenever the session is written.
            is_old = now - request.session.setdefault("since", now) >= settings.SESSION_COOKIE_AGE
            if is_idle or is_old:
                logout(request)
            elif not seen or (now - seen > 10 and not is_refresh):
                request.session["seen"] = now
        with translation.override(language if language in dict(settings.LANGUAGES) else "en"):
            return get_response(request)

    return middleware


def group_mail(get_response: Handler) -> Handler:
    """Bundle all the notices of one POST, such as a bulk approval, into one mail."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if request.method != "POST":
            return get_response(request)
        with notices.one_mail_bundle():
            return get_response(request)

    return middleware
