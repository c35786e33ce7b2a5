"""Counts that link to a list. Each uses the list's own query, so that the two always agree."""

from typing import Any
from urllib.parse import urlencode

from django.db.models import QuerySet
from django.http import QueryDict

from core.acts import Act
from core.documents import Link
from web.common.listing import LISTINGS, filtered_rows


def list_rows(act: Act, name: str, **filters: str) -> QuerySet[Any]:
    """The rows that the list shows under these filters."""
    if not filters:
        return LISTINGS[name].rows(act)
    return filtered_rows(LISTINGS[name], act, QueryDict(urlencode(filters)))


def count_link(act: Act, name: str, **filters: str) -> Link:
    return Link(list_rows(act, name, **filters).count(), "list", name, filters)
