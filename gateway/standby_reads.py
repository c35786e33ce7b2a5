"""A decorator that runs heavy read-only views on the standby database."""

from collections.abc import Callable
from functools import partial, wraps
from tempfile import SpooledTemporaryFile
from typing import ParamSpec, TypeVar
from wsgiref.util import FileWrapper

from django.conf import settings
from django.http import StreamingHttpResponse

from core import standby

P = ParamSpec("P")
R = TypeVar("R")


def read_from_standby(view: Callable[P, R]) -> Callable[P, R]:
    def whole(*arguments: P.args, **options: P.kwargs) -> R:
        """Buffer a streaming response now, while a failure can still fall back to the primary."""
        response = view(*arguments, **options)
        if settings.REPLICA and isinstance(response, StreamingHttpResponse):
            content = SpooledTemporaryFile(2**23)  # noqa: SIM115
            for chunk in response:
                content.write(chunk)
            content.seek(0)
            response.streaming_content = FileWrapper(content, 2**16)
        return response

    @wraps(view)
    def routed(*arguments: P.args, **options: P.kwargs) -> R:
        return standby.read(partial(whole, *arguments, **options))

    return routed
