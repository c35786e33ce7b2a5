"""Finds all the parts into which give-ups and partial settlement have split an exchange trade."""

from collections.abc import Collection

from core import unit_of_work
from settlement.models import EXCHANGE, Obligation


def load(obligations: Collection[Obligation]) -> dict[int, list[int]]:
    """For each obligation, the numbers of all its trade's parts, oldest first, in
    one shared list.
    """
    known = unit_of_work.cache_for("parts of trades")
    level, roots = [one for one in obligations if one.pk not in known], set()
    while level:
        split_off = [one for one in level if one.origin == EXCHANGE and one.parent_id]
        roots |= {one.pk for one in level} - {one.pk for one in split_off}
        level = list(unit_of_work.load(Obligation, {one.parent_id for one in split_off}).values())
    known.update({root: [root] for root in roots})
    parents = list(roots)
    while parents:
        children = Obligation.objects.filter(parent__id__any=parents, origin=EXCHANGE)
        parents = []
        for child in map(unit_of_work.identity_map, children.order_by("pk")):
            _note(known, child)
            parents.append(child.pk)
    return known


def all_parts(one: Obligation) -> list[Obligation]:
    """All parts of the trade, starting with this one."""
    others = [number for number in load([one])[one.pk] if number != one.pk]
    return [one, *unit_of_work.load(Obligation, sorted(others)).values()]


def add(part: Obligation) -> None:
    """Add a newly split part to the cache, so that later rows find it."""
    if part.parent_id in (known := unit_of_work.cache_for("parts of trades")):
        _note(known, part)


def _note(known: dict[int, list[int]], part: Obligation) -> None:
    known[part.pk] = known[part.parent_id or 0]
    known[part.pk].append(part.pk)
