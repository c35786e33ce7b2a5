"""What has become of each row of a file that has been taken."""

from collections.abc import Iterator, Sequence
from itertools import islice

from django.db.models import QuerySet

from core import batch
from depository.models import Request
from depository.requests import pending
from depository.requests.kinds import load_all
from gateway import account_files
from gateway.files.writing import Rows
from gateway.models.uploads import TakenRow, Upload

COLUMNS = ("line", "reference", "kind", "request", "status", "cause")
READ_AT_ONCE = 2000

# A line, its request, and what that waits for, if it is open.
Outcome = tuple[int, Request, object]


def rows_of(upload: Upload, status: str = "") -> QuerySet[TakenRow]:
    rows = upload.rows.select_related("request").order_by("line", "pk")
    return rows.filter(request__status=status) if status else rows


def explained(upload: Upload, rows: Sequence[TakenRow]) -> list[Outcome]:
    with batch.cached():
        still_open = load_all(row.request for row in rows if row.request.is_open)
        found = pending.reasons(upload.party, still_open)
    return [
        (row.line, row.request, found[row.request_id].text if row.request_id in found else "")
        for row in rows
    ]


def every(upload: Upload, status: str = "") -> Iterator[Outcome]:
    rows = rows_of(upload, status).iterator(READ_AT_ONCE)
    while some := list(islice(rows, READ_AT_ONCE)):
        yield from explained(upload, some)


def _result_rows(upload: Upload) -> Rows:
    """Under `COLUMNS`. The rows that were refused come last."""
    for line, row, cause in every(upload):
        yield line, row.reference, row.kind, row.pk, row.status, str(cause)
    faults = upload.faults.order_by("pk").values_list("line", "reference", "message")
    for line, reference, message in faults.iterator():
        yield line, reference, None, None, "refused", message


def result(upload: Upload) -> tuple[Sequence[str], Rows]:
    """The columns and rows of its result file. That of clients' accounts has their codes."""
    if account_files.request_of(upload):
        return account_files.RESULT_COLUMNS, account_files.result_rows(upload)
    return COLUMNS, _result_rows(upload)
