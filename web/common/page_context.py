"""The context passed to every page view, which lets it serve both the portal and the admin."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import urlencode

from django.conf import settings
from django.contrib import messages
from django.core.exceptions import BadRequest, PermissionDenied
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.http.response import HttpResponseBase
from django.shortcuts import render
from django.urls import reverse

from core import site
from core.actors import Actor
from core.acts import Act, record_refusal
from core.documents import Link
from core.fields import Field
from core.messages import Translatable
from core.refusals import Forbidden, Refusal

T = TypeVar("T")


@dataclass
class PageContext:
    request: HttpRequest
    actor: Actor
    # The site's URL namespace, its base template, and that template's context.
    area: str
    frame: str
    frame_context: Callable[["PageContext"], dict[str, object]] = field(default=lambda _context: {})

    @cached_property
    def act(self) -> Act:
        """An `Act` for reading only. A change goes through an operation, which makes its own."""
        return Act.of(self.actor, site.now())

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    def url(self, link: Link) -> str:
        path = reverse(f"{self.area}:{link.route}", args=[] if link.key is None else [link.key])
        return f"{path}?{urlencode(link.query)}" if link.query else path

    def query(self, name: str, reader: Field[T]) -> T:
        try:
            return reader.clean(self.request.GET.get(name, ""))
        except Refusal as refusal:
            raise BadRequest(str(refusal.about(name))) from None

    def page(
        self, template: str, title: Translatable, status: int = 200, **context: Any
    ) -> HttpResponse:
        context |= {"ctx": self, "title": str(title), "is_demo": settings.DEMO}
        return render(self.request, template, self.frame_context(self) | context, status=status)

    def redirect(self, link: Link, success: Translatable = "") -> HttpResponseRedirect:
        if success:
            messages.success(self.request, str(success))
        return HttpResponseRedirect(self.url(link))

    def show_error(self, text: object) -> None:
        messages.error(self.request, str(text.phrase if isinstance(text, Refusal) else text))

    def deny(self) -> PermissionDenied:
        refusal = Forbidden("Your role does not allow this page.")
        record_refusal(self.actor, site.now(), "open_page", self.request.path, refusal)
        return PermissionDenied(str(refusal))


PageView = Callable[..., HttpResponseBase]
