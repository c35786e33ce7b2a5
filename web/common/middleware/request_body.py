"""Middleware that buffers a request's whole body before any view runs.

Without it, Django treats a truncated body as a short one, and a chunked body as an empty one.
"""

from functools import cache
from tempfile import SpooledTemporaryFile
from typing import IO

from django.conf import settings
from django.core.exceptions import BadRequest
from django.http import HttpRequest, HttpResponse
from django.urls import reverse
from django.utils import translation
from gunicorn.http.errors import ParseException

from core.refusals import Invalid
from depository.requests import attachments
from gateway import credentials
from gateway.api.authentication import bearer_secret
from gateway.api.errors import plain_error
from gateway.files import limits
from operations.kinds.admission import Application
from web.common.middleware.per_request import Handler
from web.common.views.errors import bad_request

# What a form may carry besides its file. Each channel then applies its own limit.
FORM_BYTES = limits.MEGABYTE
TAIL_BYTES = 4096


class _AnonymousUploadError(Exception):
    """A caller with no session or token is sending a body larger than a form."""


def buffer_request_body(get_response: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponse:
        if not (_is_chunked(request) or _stated_length(request)):
            return get_response(request)
        with SpooledTemporaryFile(limits.MEGABYTE) as body:
            try:
                _receive(request, body)
            except Invalid as refusal:
                return _refuse(request, refusal, 400)
            except _AnonymousUploadError:
                return _refuse(request, _sign_in_first(), 401)
            request.META["CONTENT_LENGTH"] = str(body.tell())
            body.seek(0)
            request._stream = body  # type: ignore[assignment]
            return get_response(request)

    return middleware


def _is_chunked(request: HttpRequest) -> bool:
    return "chunked" in request.META.get("HTTP_TRANSFER_ENCODING", "").lower()


def _stated_length(request: HttpRequest) -> int:
    length = str(request.META.get("CONTENT_LENGTH", ""))
    return int(length) if length.isdecimal() else 0


def _receive(request: HttpRequest, body: IO[bytes]) -> None:
    length = _stated_length(request)
    is_known = cache(lambda: _is_authenticated(request))

    def admit(size: int) -> None:
        if request.path == reverse("apply"):
            most = len(Application.documents) * attachments.MAX_BYTES
        elif size > FORM_BYTES and not is_known():
            raise _AnonymousUploadError
        else:
            most = limits.MAX_FILE_BYTES
        limits.require_size(size - FORM_BYTES, most)

    admit(length)
    source = request.META["wsgi.input"] if _is_chunked(request) else request._stream
    while block := _next_block(source):
        body.write(block)
        admit(body.tell())
    if body.tell() < length or _lacks_last_boundary(request, body):
        raise _cut_off()


def _is_authenticated(request: HttpRequest) -> bool:
    secret = bearer_secret(request)
    return bool(secret and credentials.token_for(secret)) or request.user.is_authenticated


def _next_block(source: IO[bytes]) -> bytes:
    try:
        return source.read(limits.MEGABYTE)
    except (OSError, ParseException):  # The connection was lost, or a chunk is broken.
        raise _cut_off() from None


def _lacks_last_boundary(request: HttpRequest, body: IO[bytes]) -> bool:
    """Detect a truncated form. A proxy may forward a part of one, with a matching length."""
    if request.content_type != "multipart/form-data":
        return False
    boundary = (request.content_params or {}).get("boundary", "")
    body.seek(max(0, body.tell() - TAIL_BYTES))
    return f"--{boundary}--".encode() not in body.read()


def _cut_off() -> Invalid:
    return Invalid(
        "The request was cut off before its end, and nothing was accepted. Send it again."
    )


def _sign_in_first() -> Invalid:
    return Invalid("Nothing was accepted. Sign in or give a valid token, and send it again.")


def _refuse(request: HttpRequest, refusal: Invalid, api_status: int) -> HttpResponse:
    if request.path.startswith("/api/"):
        response = plain_error(api_status, str(refusal))
        if api_status == 401:
            response["WWW-Authenticate"] = "Bearer"
        return response
    language = request.COOKIES.get(settings.LANGUAGE_COOKIE_NAME)
    with translation.override(language if language in dict(settings.LANGUAGES) else "en"):
        return bad_request(request, BadRequest(str(refusal)))
