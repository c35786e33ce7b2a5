"""A count that opens a list is the count of that very list."""

from typing import Any
from urllib.parse import urlencode

from django.db.models import QuerySet
from django.http import QueryDict

from core.acts import Act
from core.sheets import Link
from pages.frame.listing import LISTINGS, filtered


def listed(act: Act, name: str, **filters: str) -> QuerySet[Any]:
    """The rows that the list shows under these filters."""
    if not filters:
        return LISTINGS[name].rows(act)
    return filtered(LISTINGS[name], act, QueryDict(urlencode(filters)))


def counted(act: Act, name: str, **filters: str) -> Link:
    return Link(listed(act, name, **filters).count(), "list", name, filters)
