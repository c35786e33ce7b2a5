"""Loads stored requests of any kind, each as an instance of its `Kind`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from core import unit_of_work
from depository.models import Record, Request
from depository.requests import pending_approvals
from depository.requests.kinds import KINDS, Kind


def load(row: Request) -> Kind:
    return KINDS[row.kind].of(row)


def load_all(rows: Iterable[Request]) -> list[Kind]:
    """In a unit of work this takes a few queries a kind, however many rows."""
    rows, by_kind = [unit_of_work.identity_map(row) for row in rows], defaultdict(list)
    for row in rows:
        by_kind[KINDS[row.kind]].append(row)
    if unit_of_work.current():
        pending_approvals.load_for(rows)
    loaded = {one.request.pk: one for kind, alike in by_kind.items() for one in kind.of_each(alike)}
    return [loaded[row.pk] for row in rows]


def prefetch_kinds(records: Sequence[Record]) -> None:
    """Load the records' requests at once, so that `workflow` needs no query for each."""
    if unbound := [one.pk for one in records if "_workflow" not in vars(one)]:
        load_all(unit_of_work.load(Request, unbound).values())
