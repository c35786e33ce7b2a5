"""Django's error handlers, which answer with a page, or with JSON for the API."""

import sys

from django.core.exceptions import BadRequest
from django.http import HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.utils.translation import gettext as _

from core.refusals import Busy
from gateway.api.errors import BUSY, plain_error
from operations.monitoring import alarms


def _error(request: HttpRequest, status: int, title: str, advice: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return plain_error(status, title)
    # Rendered without the request, so that it works even when the database is down.
    return HttpResponse(
        render_to_string("error.html", {"title": title, "advice": advice}), status=status
    )


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    cause = str(exception) if isinstance(exception, BadRequest) else ""
    return _error(
        request, 400, _("That request cannot be read"), cause or _("Go back and try again.")
    )


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _error(
        request,
        403,
        _("This page is not open to you"),
        _("If you need it, ask your administrator."),
    )


def csrf_failure(request: HttpRequest, reason: str = "") -> HttpResponse:
    return _error(
        request,
        403,
        _("This form has expired"),
        _("Nothing was changed. Reload it and send it again."),
    )


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _error(
        request,
        404,
        _("There is no such page"),
        _("Check the address, or search from the home page."),
    )


def too_many_requests(request: HttpRequest, seconds: int) -> HttpResponse:
    advice = _("Nothing was changed. Try again in a minute.")
    response = _error(request, 429, _("Your organisation is asking for too many pages"), advice)
    response["Retry-After"] = seconds
    return response


def server_error(request: HttpRequest) -> HttpResponse:
    advice = _(
        "A change is either saved completely or not at all. Check your requests before you send it "
        "again."
    )
    if not alarms.alarm_type_for(error := sys.exception()):
        return _error(request, 500, _("Something went wrong on our side"), advice)
    alarms.report_error(error)
    title = _("The depository cannot reach or store its records just now. Try again in a minute.")
    response = _error(request, BUSY, title, advice)
    response["Retry-After"] = Busy.retry_after_seconds
    return response
