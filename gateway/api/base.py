"""The API's base view, with query parsing, cursor pagination and the preview flag."""

from typing import Any, TypeVar

from django.db.models import Model, QuerySet
from django.utils.translation import gettext_lazy as _
from drf_spectacular.utils import OpenApiParameter
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request
from rest_framework.views import APIView

from core import site
from core.actors import Actor
from core.acts import Act
from core.database import last_number
from core.fields import Field, Flag, Quantity
from core.refusals import Invalid, Refusal, Unknown
from gateway import credentials
from gateway.api.serializers import ErrorSerializer

T = TypeVar("T")
M = TypeVar("M", bound=Model)

PAGE = 200
ERRORS: dict[Any, Any] = {
    (status, "application/json"): ErrorSerializer
    for status in (400, 401, 403, 404, 409, 415, 422, 429, 503)
}
AFTER = OpenApiParameter("after", int, description="The `cursor` of the page before.")


class IgnoreAcceptNegotiation(DefaultContentNegotiation):
    """Ignores the Accept header: each call answers in one format, and its errors are JSON."""

    def select_renderer(
        self, request: Request, renderers: list[BaseRenderer], format_suffix: object = None
    ) -> tuple[BaseRenderer, str]:
        return renderers[0], renderers[0].media_type


class BaseApiView(APIView):
    content_negotiation_class = IgnoreAcceptNegotiation
    can_preview = False

    def initial(self, request: Request, *arguments: Any, **options: Any) -> None:
        super().initial(request, *arguments, **options)
        if request.method == "POST" and self.is_preview and not self.can_preview:
            raise Invalid("This call has no preview.", field="preview")

    @property
    def is_preview(self) -> bool:
        return self.query("preview", Flag("").optional(False))

    @property
    def actor(self) -> Actor:
        return credentials.actor_of(self.request.auth)

    def reading(self) -> Act:
        return Act.of(self.actor, site.now())

    def query(self, name: str, field: Field[T]) -> T:
        try:
            return field.clean(self.request.query_params.get(name, ""))
        except Refusal as refusal:
            raise refusal.about(name) from None

    def page(self, rows: QuerySet[M], size: int = PAGE) -> dict[str, Any]:
        after = self.query("after", Quantity(_("Cursor"), zero=True).optional(0))
        results = list(rows.filter(pk__gt=after).order_by("pk")[:size])
        if not results and after > last_number(rows.model):  # Such a cursor would skip future rows.
            raise Invalid("No page has given this cursor.", field="after")
        return {"results": results, "cursor": results[-1].pk if results else after}


def get_or_unknown(rows: QuerySet[M], number: int) -> M:
    """Fetch a row or refuse it as unknown. Another participant's row looks like a missing one."""
    if not (found := rows.filter(pk=number).first()):
        raise Unknown("There is nothing with that number.")
    return found
