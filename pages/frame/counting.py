"""How many rows there are, at a cost that does not grow with the table."""

import json
from typing import Any

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.phrases import Phrase, say
from core.sheets import Link

COUNTED = 1000


def estimate(rows: QuerySet[Any]) -> int:
    """The planner's guess."""
    return int(json.loads(rows.order_by().explain(format="json"))[0]["Plan"]["Plan Rows"])


def how_many(rows: QuerySet[Any], *, may_estimate: bool = True, at_least: int = 0) -> int | Phrase:
    bound = max(COUNTED, at_least)
    if (count := rows.order_by()[: bound + 1].count()) <= bound:
        return count
    if may_estimate and (guess := estimate(rows)) > bound:
        return say("about {count}", count=round(guess, 2 - len(str(guess))))
    return say("more than {count}", count=bound)


def rest_of(
    rows: QuerySet[Any], shown: int, listed: Link | None = None, *, may_estimate: bool = True
) -> object:
    """What goes under a table that has room for only so many of the rows."""
    count = how_many(rows, may_estimate=may_estimate)
    if isinstance(count, int) and count <= shown:
        return None
    text = shown_of(shown, count)
    return [text, listed] if listed else text


def shown_of(shown: int, count: int | Phrase) -> Phrase:
    return say("Shown: {shown}. In all: {count}.", shown=shown, count=count)


def show_all(name: str, **filters: str) -> Link:
    return Link(_("Show all"), "list", name, filters)
