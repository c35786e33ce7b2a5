"""Bearer token authentication, rate limiting and JSON parsing for the API."""

import json
from collections.abc import Mapping
from typing import IO, Any

from django.http import HttpRequest
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.parsers import BaseParser
from rest_framework.request import Request
from rest_framework.throttling import SimpleRateThrottle

from core import shared_cache
from core.fields import sanitise_text
from core.refusals import Invalid
from depository.models import User
from gateway import credentials
from gateway.files import limits
from gateway.models import ApiToken

MAX_JSON_BYTES = 50 * limits.MEGABYTE


def bearer_secret(request: HttpRequest | Request) -> str | None:
    scheme, _space, secret = request.META.get("HTTP_AUTHORIZATION", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


class TokenAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, ApiToken] | None:
        if (secret := bearer_secret(request)) is None:
            return None
        if not (token := credentials.token_for(secret)):
            raise AuthenticationFailed(
                "The token is unknown, expired, revoked or not yet countersigned."
            )
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class TokenScheme(OpenApiAuthenticationExtension):
    target_class = TokenAuthentication
    name = "token"

    def get_security_definition(self, auto_schema: object) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}


class TokenThrottle(SimpleRateThrottle):
    """One rate limit for each participant, shared by all its tokens and all hosts."""

    scope = "token"
    num_requests: int
    duration: int

    def allow_request(self, request: Request, view: object) -> bool:
        if not request.auth:
            return True
        user, period = request.auth.user, int(self.timer() // self.duration)
        caller = user.participant_id or f"staff/{user.pk}"
        return shared_cache.count(f"calls:{caller}:{period}", self.duration) <= self.num_requests

    def wait(self) -> float:
        return self.duration - self.timer() % self.duration


class ExactJSONParser(BaseParser):
    """Numbers keep their digits as text, so that none passes through a float."""

    media_type = "application/json"

    def parse(
        self, stream: IO[bytes], media_type: object = None, parser_context: object = None
    ) -> Any:
        content = stream.read(MAX_JSON_BYTES + 1)
        limits.require_size(len(content), MAX_JSON_BYTES)
        objects = content.count(b"{") + content.count(b"[")
        if objects > limits.MAX_JSON_OBJECTS or content.count(b",") > limits.MAX_NODES:
            raise Invalid("The body has too many values. Send a file instead.")
        try:
            return json.loads(content, parse_float=str, parse_int=str, parse_constant=str)
        except (ValueError, RecursionError) as error:
            raise Invalid("The body is not JSON: {text}", text=ascii(str(error))[:100]) from None


def form_data(body: object) -> dict[str, str]:
    """Convert a JSON object to the strings that a web form would send."""
    if not isinstance(body, Mapping):
        raise Invalid("The body must be a JSON object.")
    texts = {}
    for name, value in body.items():
        if not isinstance(value, str | bool | None):
            raise Invalid("Give a string.", field=sanitise_text(name))
        texts[name] = "" if value is None else str(value)
    return texts
