"""Searching a table that is too large to read through: by the start of indexed keys."""

from collections.abc import Iterator, Sequence
from typing import Any

from django.db.models import Expression, F, Q, QuerySet

# Up to this many rows, a text is looked for anywhere in them.
SMALL = 20_000
# With more matches than this, reading the rows in order soon fills a page.
FEW = 300
# Before a text, it asks for the slow search however large the table.
ANYWHERE = "*"
LAST_CHARACTER = "\U0010ffff"

_known_large: set[str] = set()


def is_large(rows: QuerySet[Any]) -> bool:
    """Such tables only grow, so a yes is remembered."""
    beyond = rows.order_by()[SMALL : SMALL + 1]
    if (query := str(beyond.query)) not in _known_large and beyond.exists():
        _known_large.add(query)
    return query in _known_large


def by_index(
    rows: QuerySet[Any], text: str, starts: Sequence[Expression | F], equals: Sequence[str]
) -> QuerySet[Any]:
    """Each index is asked first, since the planner would look for a rare text row by row."""
    keys = {f"key_{number}": key for number, key in enumerate(starts)}
    everything, wanted, numbers = rows.model._default_manager.alias(**keys), Q(), []
    for key, condition in _conditions(text, list(keys), equals):
        found = list(everything.filter(condition).order_by(key).values_list("pk")[:FEW])
        if len(found) < FEW:
            numbers += [number for (number,) in found]
        else:
            wanted |= condition
    return rows.alias(**keys).filter(wanted | Q(pk__in=numbers))


def _conditions(text: str, starts: Sequence[str], equals: Sequence[str]) -> Iterator[tuple[str, Q]]:
    for key in starts:
        for start in {text, text.upper()}:
            yield key, Q(**{f"{key}__range": (start, start + LAST_CHARACTER)})
    for path in equals:
        yield path.removesuffix("__exact"), Q(**{path: text.upper()})
