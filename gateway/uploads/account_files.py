"""Processes a file of clients' accounts from upload to result, in short transactions."""

import logging
import secrets

from django.db.models.fields.json import KT

from core import site
from core.actors import TIMETABLE, Actor
from core.acts import Act, operation
from core.database import INFRASTRUCTURE_ERRORS
from core.messages import msg
from core.refusals import Refusal, Unknown
from depository import jobs
from depository.kinds.accounts import BulkNomineeOpening
from depository.models import Request
from depository.requests import submission
from depository.requests.kinds import COMPLETED, PENDING, REJECTED
from depository.requests.reviewed import reason_note
from gateway.files.writing import Rows
from gateway.kinds.account_files import PROCESSING, RECEIVING, AccountFile
from gateway.models import Upload

log = logging.getLogger(__name__)

RESULT_COLUMNS = ("reference", "account", "nin", "holder", "status", "cause", "line")
# So that a part holds the writer's lock for well under a second.
ROWS_IN_A_PART = 500


def open_request(actor: Actor, upload: Upload) -> int:
    """Find or create the request that stands for the upload's rows, and return its number."""
    with operation(actor, site.now(), f"submit {AccountFile.name}", upload.subject) as act:
        if (earlier := request_of(upload)) and earlier.status == RECEIVING:
            return earlier.pk
        file = AccountFile()
        file.reference, file.at = _stem(upload) + secrets.token_hex(2), act.at
        file.upload = upload
        return submission.receive(act, file).request.pk


def advance_all() -> None:
    """Work on every open file. Each part commits its progress, so this resumes after a crash."""
    failed: set[int] = set()
    # Files take turns, a part each.
    while rows := [
        row
        for row in AccountFile.stored(RECEIVING, PENDING, PROCESSING)
        if row.pk not in failed and _has_work(AccountFile.of(row))
    ]:
        for row in rows:
            try:
                with operation(TIMETABLE, site.now(), "decide_file", row.subject) as act:
                    _advance(act, AccountFile.of(Request.objects.get(pk=row.pk)))
            except INFRASTRUCTURE_ERRORS:
                raise
            except Exception:  # One file must not hold up the others.
                log.exception("The file of accounts %s failed", row.reference)
                failed.add(row.pk)


def finish_receiving(upload: Upload) -> None:
    """Pass the file to staff, now that its rows are imported."""
    if (row := request_of(upload)) and row.status == RECEIVING:
        with operation(TIMETABLE, site.now(), "check_file", row.subject) as act:
            row.refresh_from_db()
            if row.status == RECEIVING:
                _advance(act, AccountFile.of(row))


def result_rows(upload: Upload) -> Rows:
    """Each row's outcome so far. Rows that were refused on upload come last."""
    if not (file := request_of(upload)):
        raise Unknown("There is no such report.")
    return _results(file, upload)


def _results(file: Request, upload: Upload) -> Rows:
    values = [KT(f"data__{column}") for column in ("account", "nin", "holder")]
    rows = file.parts.order_by("pk").values_list("reference", *values, "status", KT("data__cause"))
    yield from ((*row, None) for row in rows.iterator())
    faults = upload.faults.order_by("pk").values_list("reference", "message", "line")
    for reference, message, line in faults.iterator():
        yield reference, None, None, None, "refused", message, line


def _stem(upload: Upload) -> str:
    return f"ACCOUNTS-{upload.pk}-"


def request_of(upload: Upload) -> Request | None:
    named = Request.objects.filter(kind=AccountFile.name, reference__startswith=_stem(upload))
    return max(named, key=lambda row: row.pk, default=None)


def _has_work(file: AccountFile) -> bool:
    if file.status == RECEIVING:
        return file.upload.status != Upload.QUEUED
    if file.status == PENDING:
        return not file.undecided().exists()  # Each row has been decided separately.
    return file.status == PROCESSING


def _advance(act: Act, file: AccountFile) -> None:
    if not _has_work(file):
        return
    if file.status == RECEIVING:
        file.clients = file.request.parts.count()
        file.set_status(act, PENDING if file.clients else COMPLETED)
    elif rows := list(file.undecided()[:ROWS_IN_A_PART]):
        for request in BulkNomineeOpening.of_each(rows):
            _decide(act, file, request)
    else:
        opened = file.counts().get(COMPLETED, 0)
        note = msg(
            "Accounts opened: {opened}. Rows that opened none: {others}. See the result file.",
            opened=opened,
            others=file.clients - opened + file.upload.refused,
        )
        file.set_status(act, file.outcome or COMPLETED, note)


def _decide(act: Act, file: AccountFile, request: BulkNomineeOpening) -> None:
    if file.outcome != COMPLETED:
        request.cause = file.reason
        request.set_status(act, file.outcome, reason_note(file.reason))
        return
    try:
        request.approve(act)  # A refusal is raised before anything is changed.
    except Refusal as refusal:
        request.cause = jobs.describe_error(refusal)[:200].strip()
        request.set_status(act, REJECTED, refusal.phrase)
