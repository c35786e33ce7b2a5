"""Reports the current status of each row of an imported file, and builds its result file."""

from collections.abc import Iterator, Sequence
from itertools import islice

from django.db.models import QuerySet

from core import unit_of_work
from depository.models import Request
from depository.requests import pending_reasons
from depository.requests.loading import load_all
from gateway.files.writing import Rows
from gateway.models.uploads import ImportedRow, Upload
from gateway.uploads import account_files

COLUMNS = ("line", "reference", "kind", "request", "status", "cause")
READ_AT_ONCE = 2000

# A line, its request, and the pending reason if the request is open.
RowOutcome = tuple[int, Request, object]


def rows_of(upload: Upload, status: str = "") -> QuerySet[ImportedRow]:
    rows = upload.rows.select_related("request").order_by("line", "pk")
    return rows.filter(request__status=status) if status else rows


def with_pending_reasons(upload: Upload, rows: Sequence[ImportedRow]) -> list[RowOutcome]:
    with unit_of_work.cached():
        still_open = load_all(row.request for row in rows if row.request.is_open)
        found = pending_reasons.pending_reasons_for(upload.party, still_open)
    return [
        (row.line, row.request, found[row.request_id].text if row.request_id in found else "")
        for row in rows
    ]


def all_outcomes(upload: Upload, status: str = "") -> Iterator[RowOutcome]:
    rows = rows_of(upload, status).iterator(READ_AT_ONCE)
    while some := list(islice(rows, READ_AT_ONCE)):
        yield from with_pending_reasons(upload, some)


def _result_rows(upload: Upload) -> Rows:
    """The rows for `COLUMNS`. Refused rows come last."""
    for line, row, cause in all_outcomes(upload):
        yield line, row.reference, row.kind, row.pk, row.status, str(cause)
    faults = upload.faults.order_by("pk").values_list("line", "reference", "message")
    for line, reference, message in faults.iterator():
        yield line, reference, None, None, "refused", message


def result_file(upload: Upload) -> tuple[Sequence[str], Rows]:
    """The result file's columns and rows. For a file of clients' accounts, it has their codes."""
    if account_files.request_of(upload):
        return account_files.RESULT_COLUMNS, account_files.result_rows(upload)
    return COLUMNS, _result_rows(upload)
