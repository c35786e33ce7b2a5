"""An uploaded file's life: checked by a dry run, signed, then taken whole in one transaction."""

import logging
import secrets
import time
from dataclasses import replace
from datetime import datetime
from pathlib import PureWindowsPath

from django.core.cache import cache
from django.core.files import File
from django.db import OperationalError, transaction
from django.utils import translation

from core import site
from core.actors import CSD, Actor
from core.acts import Act, lock_books, operation, rolled_back
from core.database import alone, copy_rows
from core.phrases import say
from core.refusals import Busy, Forbidden, NotAllowed, Refusal
from depository.notices import notify
from depository.requests import intake, rights
from depository.requests.kinds import KINDS
from depository.requests.witness import Preview, Signed
from gateway import file_kinds
from gateway.bank.reading import read_statements
from gateway.bank.statements import all_add_up
from gateway.file_kinds import Result
from gateway.files import limits
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload, UploadFault
from gateway.models.uploads import PreviewedRow

log = logging.getLogger(__name__)

WEB, API, SFTP = "web", "api", "sftp"
# A file this small is dealt with while its sender waits; a larger one goes to a worker.
AT_ONCE_BYTES = 20_000
MAX_ATTEMPTS = 3


def receive(
    actor: Actor, at: datetime, kind: str, name: str, file: "File[bytes]", channel: str
) -> Upload:
    name = "".join(filter(str.isprintable, PureWindowsPath(name).name))[-150:]
    with operation(actor, at, "upload", name) as act:
        rights.require_signer(act)
        file_kinds.named(actor, kind)
        limits.require_size(file.size)
        act.record(name, say("Attached {name}", name=name))
    upload = Upload(
        kind=kind,
        name=name,
        channel=channel,
        party=actor.party,
        user_id=actor.user_id or 0,
        role=actor.role,
        received_at=at,
        status=Upload.CHECKING,
    )
    upload.file.save(secrets.token_hex(16), file)
    return _hurried(upload)


def accept(actor: Actor, at: datetime, upload: Upload, *, good_rows_only: bool) -> Upload:
    """The sender's decision after the preview. A second person signs it where four eyes apply."""
    with operation(actor, at, "accept_file", upload.name) as act:
        upload.refresh_from_db()
        if actor.user_id != upload.user_id:
            raise Forbidden("Only the person who uploaded a file can send it on.")
        if upload.status != Upload.CHECKED:
            raise NotAllowed("This file has been dealt with already.")
        if upload.refused and not good_rows_only:
            raise NotAllowed("Some rows are refused. Mend the file, or take only the good rows.")
        _sign(act, upload, good_rows_only)
    return _hurried(upload)


def process_waiting() -> None:
    for upload in Upload.objects.filter(status__in=(Upload.CHECKING, Upload.QUEUED)).order_by("pk"):
        process(upload)


def process(upload: Upload) -> None:
    with alone(f"qoima.upload.{upload.pk}") as is_alone, translation.override(upload.user.language):
        while is_alone and _claim(upload):
            try:
                (_check if upload.status == Upload.CHECKING else _take)(upload)
            except Refusal as refusal:
                _fail(upload, f"{refusal.code}: {refusal}")
            except Busy:  # A worker will wait its turn instead.
                Upload.objects.filter(pk=upload.pk).update(attempts=upload.attempts - 1)
                return
            except OperationalError:
                raise  # The database is away, and the file is not to blame.
            except Exception:
                log.exception("Upload %s failed", upload.pk)
                _fail(upload, str(say("The file could not be processed. Nothing in it was taken.")))


def progress_of(upload: Upload) -> tuple[int, int]:
    return cache.get(f"upload:{upload.pk}:{upload.status}", (0, 0))


def _hurried(upload: Upload) -> Upload:
    if upload.file.size <= AT_ONCE_BYTES:
        process(upload)
    upload.refresh_from_db()
    return upload


def _claim(upload: Upload) -> bool:
    upload.refresh_from_db()
    if upload.status not in (Upload.CHECKING, Upload.QUEUED):
        return False
    if upload.attempts >= MAX_ATTEMPTS:
        _fail(upload, str(say("The file could not be processed. Nothing in it was taken.")))
        return False
    upload.attempts += 1
    upload.save(update_fields=["attempts"])
    return True


def _sender(upload: Upload) -> Actor:
    return replace(upload.user.actor, role=upload.role)


def _run(upload: Upload, preview: Preview) -> Result:
    reported = 0.0

    def report(done: int, total: int) -> None:
        nonlocal reported
        # The rows are inside a transaction, so their progress has to be told outside the database.
        if time.monotonic() - reported > 0.5:
            cache.set(f"upload:{upload.pk}:{upload.status}", (done, total))
            reported = time.monotonic()

    actor = replace(_sender(upload), seconded=True)
    with upload.file.open("rb") as file:
        content = file.read()
    return file_kinds.named(actor, upload.kind).take(actor, site.now(), content, report, preview)


def _check(upload: Upload) -> None:
    with rolled_back():
        result = _run(upload, preview := Preview())
    with operation(_sender(upload), site.now(), "check_file", upload.name) as act:
        upload.faults.all().delete()
        upload.refused = 0
        _store(upload, result, Upload.CHECKED)
        _store_preview(upload, result, preview)
        if upload.channel != WEB:  # Nobody is there to look at a preview.
            _sign(act, upload, good_rows_only=True)


def _sign(act: Act, upload: Upload, good_rows_only: bool) -> None:
    upload.status = Upload.UNSIGNED
    upload.save()
    signature = FileSignature()
    signature.reference, signature.at = f"FILE-{upload.pk}-{secrets.token_hex(2)}", act.at
    signature.upload, signature.good_rows_only = upload, good_rows_only
    signature.needs_a_supervisor = upload.party == CSD and _needs_supervisor(upload)
    intake.receive(act, signature)


def _needs_supervisor(upload: Upload) -> bool:
    if upload.kind == file_kinds.BANK_STATEMENT:
        with upload.file.open("rb") as file:
            return not all_add_up(read_statements(file.read()))
    return upload.kind in KINDS and KINDS[upload.kind].supervised


def _take(upload: Upload) -> None:
    signed = Signed(
        upload.previewed.values_list("line", "outlook"),
        upload.faults.values_list("line", flat=True),
    )
    with transaction.atomic():
        with transaction.atomic():
            result = _run(upload, signed)
            # Things can have changed since the preview.
            is_spoilt = bool(result.tally.refused) and not upload.good_rows_only
            transaction.set_rollback(is_spoilt)
        lock_books()
        _store(upload, result, Upload.CHECKED if is_spoilt else Upload.DONE)
        _store_preview(upload, result, signed)
        text = say(
            "{name} is taken: {taken} rows, with {refused} refused.",
            name=upload.name,
            taken=upload.taken,
            refused=upload.refused,
        )
        if is_spoilt:
            text = say(
                "Nothing in {name} is taken, because some rows are now refused.", name=upload.name
            )
        notify(Act.of(_sender(upload), site.now()), [upload.party], text, upload.link)


def _store(upload: Upload, result: Result, status: str) -> None:
    if Upload.objects.filter(pk=upload.pk, status=Upload.FAILED).exists():
        raise Forbidden("Your rights have changed. Sign in again.")
    tally = result.tally
    upload.status, upload.remark, upload.attempts = status, result.remark, 0
    upload.taken, upload.repeats = tally.taken, tally.repeats
    upload.refused += len(tally.refused)
    upload.save()
    place = result.columns.index("reference") if "reference" in result.columns else None
    faults = [
        (
            *(upload.pk, row.line, fault.field),
            "" if place is None else _storable(row.cells[place])[:100],
            *(fault.code, _storable(str(fault.phrase))),
        )
        for row, refusal in sorted(tally.refused, key=lambda pair: pair[0].line)
        for fault in refusal.faults
    ]
    copy_rows(
        UploadFault, ("upload_id", "line", '"column"', "reference", "code", "message"), faults
    )


def _store_preview(upload: Upload, result: Result, preview: Preview) -> None:
    refused = {row.line for row, _refusal in result.tally.refused}
    upload.previewed.all().delete()
    PreviewedRow.objects.bulk_create(
        (
            PreviewedRow(
                upload=upload,
                line=line,
                reference=one.reference,
                summary=one.summary.to_json(),
                outlook=one.outlook,
            )
            for line, one in preview.shown
            if line not in refused
        ),
        batch_size=2000,
    )


def _storable(text: str) -> str:
    return text.replace("\0", "")


def _fail(upload: Upload, remark: str) -> None:
    Upload.objects.filter(pk=upload.pk).update(
        status=Upload.FAILED, remark=_storable(remark), taken=0, repeats=0
    )
