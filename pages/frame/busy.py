"""A write over HTTP waits a short while for the writer's lock, and is then told to retry."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from core.database import WaitingRoom
from core.phrases import say
from core.refusals import Busy
from gateway.api.errors import BUSY, plain_error
from operations import alarms
from pages.frame.middleware import Handler

# Half of a process's threads (config/gunicorn.py). The others are left for pages and probes.
WAITING_ROOM = WaitingRoom(places=8)


class BoundedWait:
    def __init__(self, get_response: Handler) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        with WAITING_ROOM.entered(lambda: _party_of(request)):
            return self.get_response(request)

    def process_view(self, request: HttpRequest, *_view: object) -> HttpResponse | None:
        """Without the standby its commit would hang, and with enough such so would every page."""
        is_likely = request.method == "POST" and alarms.is_sounding(alarms.STANDBY)
        if not (is_likely and alarms.lacks_its_standby()):
            return None
        cause = say("The depository cannot store changes just now. Try again in a minute.")
        return _told_to_retry(request, Busy(cause))

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return _told_to_retry(request, error) if isinstance(error, Busy) else None


def _party_of(request: HttpRequest) -> str:
    """Asked only when it must wait, and by then the API has read its token."""
    return getattr(getattr(request, "user", None), "participant_id", None) or ""


def _told_to_retry(request: HttpRequest, busy: Busy) -> HttpResponse:
    is_api = request.path.startswith("/api/")
    response = plain_error(BUSY, str(busy)) if is_api else _offer_again(request, busy)
    response["Retry-After"] = busy.retry_after_seconds
    return response


def _offer_again(request: HttpRequest, busy: Busy) -> HttpResponse:
    """Whatever the form was, the page holds what was typed, and one button sends it again."""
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
