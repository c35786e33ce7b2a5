"""Records who sent rows that are booked in bulk. One record covers all rows sent together."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from django.db.models import Model

from core import unit_of_work
from core.acts import Act
from core.database import execute
from core.models import BulkOrigin


@contextmanager
def record_origin(act: Act, model: type[Model]) -> Iterator[None]:
    """Record the sender of the rows added in this block. The writer's lock keeps other rows out."""
    before = _last(model)
    yield
    note = BulkOrigin(source=model._meta.db_table, first=before + 1, last=_last(model))
    note.actor, note.upload = act.actor.name[:200], act.actor.upload_id
    unit_of_work.append(note)


def origins_of(model: type[Model], numbers: Collection[int]) -> list[BulkOrigin]:
    """Rows that were stored before these notes were kept have none."""
    if not numbers:
        return []
    notes = BulkOrigin.objects.filter(
        source=model._meta.db_table, last__gte=min(numbers), first__lte=max(numbers)
    )
    return [one for one in notes if any(one.first <= number <= one.last for number in numbers)]


def _last(model: type[Model]) -> int:
    return execute(f"SELECT coalesce(max(id), 0) FROM {model._meta.db_table}")[0][0]
