"""All-or-nothing import of a file, without holding the writer's lock for the whole of it.

A short file is one transaction. For a long one, what the rows need is reserved, a dry run checks
them all, and they are then imported in parts, with prices frozen at that moment.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

from core import site
from core.actors import TIMETABLE
from core.acts import Act, operation, write_transaction
from core.calendar import Time
from core.dry_run import dry_run
from core.refusals import Busy
from depository.kinds.market_data import NewQuote
from depository.models import Account, Quote
from depository.recycling import due_items
from depository.requests.bulk import BulkKind
from depository.requests.kinds import KINDS, Kind
from depository.requests.time_slices import ImportResult
from gateway.models import Upload
from gateway.uploads import previews, row_records
from gateway.uploads.file_kinds import FileResult, ImportOptions, RowsRefused
from ledger import reservations
from ledger.models import Reservation
from settlement.models import Obligation

# The first part has this many rows, so a shorter file is a single transaction.
ROWS_AT_ONCE = 100
# The real import, which runs beside other work, may be this many times slower than the dry run.
IMPORT_SLOWDOWN_FACTOR = 6


@contextmanager
def whole_file_reservation(
    act: Act, upload: Upload, import_rows: Callable[[ImportOptions], FileResult]
) -> Iterator[None]:
    """Wraps the import. Raises RowsRefused if things have changed since the preview."""
    if upload.taken + upload.repeats <= ROWS_AT_ONCE and upload.taken_to_line is None:
        if upload.changes is None:  # An earlier version previewed it, and could read more rows.
            _check(act, upload, import_rows)
        yield
        return
    with nullcontext() if upload.kind == NewQuote.name else Quote.frozen_prices():
        if upload.taken_to_line is None:
            _admit(act, upload, import_rows)
        with reservations.used_by(upload.pk, is_admitted=True):
            yield


def compare_orders(
    act: Act, upload: Upload, import_rows: Callable[[ImportOptions], FileResult]
) -> None:
    """Check a file of orders against its preview by a dry run, since an import defers fills."""
    is_of_orders = upload.kind in KINDS and KINDS[upload.kind].is_order
    if not (is_of_orders and upload.is_previewed and upload.taken_to_line is None):
        return
    try:
        _check(act, upload, import_rows)
    except RowsRefused as changed:
        if not upload.good_rows_only:
            raise
        with write_transaction():
            row_records.add(upload, changed.columns, ImportResult(refused=changed.tally.refused), 0)


def _admit(act: Act, upload: Upload, import_rows: Callable[[ImportOptions], FileResult]) -> None:
    release(upload)
    subjects, records = set[str](), set[Account | Obligation]()

    def note(request: Kind) -> None:
        values = vars(request).values()
        records.update(one for one in values if isinstance(one, Account | Obligation))
        if isinstance(request, BulkKind):
            subjects.update(request.keys(upload.party))

    # Check first: a file that will be refused must not hold anything back from a cycle.
    seconds = _check(act, upload, import_rows, note)
    subjects.update(reservations.row_subject(type(one), one.pk) for one in records)
    needs = [*_previewed_needs(upload), *((0, subject, "", 0) for subject in subjects)]
    ends = site.now() + timedelta(seconds=IMPORT_SLOWDOWN_FACTOR * seconds)
    if any(act.at < act.today_at(one) <= ends for one in Time):
        raise Busy  # A deadline could fall between two rows, so the import starts after it.
    with operation(TIMETABLE, site.now(), "reserve_for_file", upload.subject):
        reservations.reserve(upload.pk, needs)
    try:
        with reservations.used_by(upload.pk, is_admitted=False):
            _check(act, upload, import_rows)
    except Busy:  # Two files that want the same request would otherwise wait for each other.
        release(upload)
        raise


def _previewed_needs(upload: Upload) -> Iterator[tuple[int, str, str, int]]:
    for line, reference, needs in upload.previewed.values_list("line", "reference", "needs"):
        yield from ((line, holder, asset, size) for holder, asset, size in needs or ())
        if reference:
            yield line, reservations.reservation_key(upload.party, reference), "", 0


def _check(
    act: Act,
    upload: Upload,
    import_rows: Callable[[ImportOptions], FileResult],
    before_row: Callable[[Kind], object] = bool,
) -> float:
    """Dry-run the file, and return how many seconds that took."""

    def try_rows() -> FileResult:
        watch = row_records.signed_preview_observer(upload)
        watch.before_row = before_row
        return import_rows(ImportOptions(watch=watch))

    started = time.perf_counter()
    result = dry_run(try_rows, previews.dry_run_time_limit(act))
    if result.tally.refused:
        raise RowsRefused(result.columns, result.tally)
    return time.perf_counter() - started


def release_ended() -> None:
    """Release the reservations of every file that is no longer being imported."""
    ended = Upload.objects.filter(pk__in=Reservation.objects.values("file"))
    for upload in ended.exclude(status=Upload.QUEUED):
        release(upload)


def release(upload: Upload) -> None:
    """Release a file's reservations, and requeue the items that were skipped because of them."""
    if not Reservation.objects.filter(file=upload.pk).exists():
        return
    with operation(TIMETABLE, site.now(), "reserve_for_file", upload.subject) as act:
        reservations.release(upload.pk)
        due_items.enqueue_skipped(act)
