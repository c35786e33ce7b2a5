"""Counts rows at a cost that does not grow with the table, by estimating large counts."""

import json

from django.db.models import Model, QuerySet
from django.utils.translation import gettext_lazy as _

from core.documents import Link
from core.messages import Message, msg

COUNTED = 1000


def estimate(rows: QuerySet[Model]) -> int:
    """The PostgreSQL planner's estimate of the number of rows."""
    return int(json.loads(rows.order_by().explain(format="json"))[0]["Plan"]["Plan Rows"])


def bounded_count(
    rows: QuerySet[Model], *, may_estimate: bool = True, at_least: int = 0
) -> int | Message:
    bound = max(COUNTED, at_least)
    if (count := rows.order_by()[: bound + 1].count()) <= bound:
        return count
    if may_estimate and (guess := estimate(rows)) > bound:
        return msg("about {count}", count=round(guess, 2 - len(str(guess))))
    return msg("more than {count}", count=bound)


def overflow_note(
    rows: QuerySet[Model], shown: int, listed: Link | None = None, *, may_estimate: bool = True
) -> object:
    """The note under a table that shows only some of the rows, or None if it shows them all."""
    count = bounded_count(rows, may_estimate=may_estimate)
    if isinstance(count, int) and count <= shown:
        return None
    text = shown_count_text(shown, count)
    return [text, listed] if listed else text


def shown_count_text(shown: int, count: int | Message) -> Message:
    return msg("Showing {shown} of {count}.", shown=shown, count=count)


def show_all(name: str, **filters: str) -> Link:
    return Link(_("Show all"), "list", name, filters)
