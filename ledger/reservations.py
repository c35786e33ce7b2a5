"""Reserves balances and requests for a long all-or-nothing file while it is imported in parts.

To everyone else a reserved balance is not free, and a reserved request must wait. Nothing is
booked: the rows themselves do that, and each then gives up its reservation.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from django.db.models import Model, QuerySet

from core import effects, unit_of_work
from core.messages import msg
from core.refusals import Busy
from ledger.models import Reservation

# The number of the file being imported, and whether all of its rows have passed their checks.
_at_work: ContextVar[tuple[int, bool]] = ContextVar("reserving file", default=(0, False))


@contextmanager
def used_by(file: int, *, is_admitted: bool) -> Iterator[None]:
    """In this block, what is reserved for this file counts as free."""
    outside = _at_work.set((file, is_admitted))
    try:
        yield
    finally:
        _at_work.reset(outside)


def current_file() -> int:
    return _at_work.get()[0]


def is_prechecked_row() -> bool:
    """Whether the current row has passed its limit checks already, with its whole file."""
    return _at_work.get()[1]


def reserve(file: int, needs: Iterable[tuple[int, str, str, int]]) -> None:
    """Each need is a line with a position and a size, or with a subject alone."""
    columns = ("file", "line", "holder", "asset", "size")
    unit_of_work.copy(Reservation, columns, ((file, *need) for need in needs))


def release_through(file: int, last_line: int) -> None:
    """Release the balances reserved up to this line. Requests stay reserved until the file ends."""
    Reservation.objects.filter(file=file, line__lte=last_line).exclude(asset="").delete()


def release(file: int) -> None:
    Reservation.objects.filter(file=file).delete()


def reservation_key(*parts: object) -> str:
    """A reservation key for anything that is neither a position nor a request."""
    return effects.digest(parts)


def row_subject(model: type[Model], key: object) -> str:
    """For a stored row that a file names, and that must not be closed or cancelled meanwhile."""
    return reservation_key(model._meta.db_table, key)


def any_held() -> bool:
    return unit_of_work.get_or_compute(Reservation, current_file(), _exist)


def _exist() -> bool:
    with unit_of_work.without_flush():
        return _of_other_files().exists()


def is_reserved(subject: str) -> bool:
    """Whether another file has yet to act on it."""
    return _any_reserved([subject])


def require_unreserved(subject: str) -> None:
    require_all_unreserved([subject])


def require_all_unreserved(subjects: Iterable[str]) -> None:
    """The subjects are worked out only while some file has reservations."""
    if _any_reserved(subjects):
        raise Busy(msg("A file import is using this request. Try again in a few seconds."))


def _any_reserved(subjects: Iterable[str]) -> bool:
    if not any_held():
        return False
    with unit_of_work.without_flush():
        return _of_other_files().filter(holder__any=list(subjects)).exists()


def _of_other_files() -> QuerySet[Reservation]:
    return Reservation.objects.filter(asset="").exclude(file=current_file())
