"""Limits how long an HTTP write waits for the writer's lock, then answers 503 with Retry-After."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from core.database import LockQueue
from core.messages import msg
from core.refusals import Busy
from gateway.api.errors import BUSY, plain_error
from operations.monitoring import alarms
from web.common.middleware.per_request import Handler

# Half of a process's threads (config/gunicorn.py). The others are left for pages and probes.
LOCK_QUEUE = LockQueue(places=8)


class LockWaitMiddleware:
    def __init__(self, get_response: Handler) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        with LOCK_QUEUE.entered(lambda: _party_of(request)):
            return self.get_response(request)

    def process_view(self, request: HttpRequest, *_view: object) -> HttpResponse | None:
        """Refuse a POST while the standby is down: hanging commits would use up every thread."""
        is_likely = request.method == "POST" and alarms.is_raised(alarms.STANDBY)
        if not (is_likely and alarms.is_standby_down()):
            return None
        cause = msg("The depository cannot store changes just now. Try again in a minute.")
        return _retry_response(request, Busy(cause))

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return _retry_response(request, error) if isinstance(error, Busy) else None


def _party_of(request: HttpRequest) -> str:
    """The caller's participant. Only called on a wait, by when the API has read the token."""
    return getattr(getattr(request, "user", None), "participant_id", None) or ""


def _retry_response(request: HttpRequest, busy: Busy) -> HttpResponse:
    is_api = request.path.startswith("/api/")
    response = plain_error(BUSY, str(busy)) if is_api else _resubmit_page(request, busy)
    response["Retry-After"] = busy.retry_after_seconds
    return response


def _resubmit_page(request: HttpRequest, busy: Busy) -> HttpResponse:
    """A page that keeps what was typed in any form, with a button that submits it again."""
    typed = [
        (name, value)
        for name, values in request.POST.lists()
        for value in values
        if name != "csrfmiddlewaretoken"
    ]
    context = {
        "title": busy.phrase,
        # A password is never written into a page.
        "may_resend": request.method == "POST" and not any("password" in n for n, _value in typed),
        "typed": typed,
        "files": request.FILES.items(),
    }
    response = render(request, "busy.html", context, status=BUSY)
    response["Cache-Control"] = "no-store"
    return response
