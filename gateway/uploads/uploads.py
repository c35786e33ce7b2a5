"""The life cycle of an uploaded file: previewed by a dry run, signed, and imported in parts."""

import itertools
import logging
import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import PureWindowsPath

from django.core.files import File
from django.db import OperationalError, transaction
from django.db.models import F, Min
from django.utils import translation

from cash.bank.statements import all_add_up
from core import shared_cache, site
from core.actors import CSD, Actor
from core.acts import Act, file_subject, operation, write_transaction
from core.database import try_advisory_lock
from core.messages import Message, msg
from core.refusals import Busy, Forbidden, NotAllowed, Refusal
from depository.kinds.accounts import BulkNomineeOpening
from depository.notifications.notices import notify, one_mail_bundle
from depository.requests import permissions, submission
from depository.requests.field_input import Row
from depository.requests.kinds import KINDS
from depository.requests.signed_previews import RowObserver
from depository.requests.time_slices import ImportResult, TimeSlices
from gateway.bank.reading import read_statements
from gateway.files import charsets, limits
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from gateway.uploads import account_files, file_kinds, previews, quotas, row_records, whole_files
from gateway.uploads.file_kinds import FileResult, ImportOptions, RowsRefused
from gateway.uploads.previews import FilePreview
from ledger import reservations
from operations.monitoring import alarms

log = logging.getLogger(__name__)

WEB, API, SFTP = "web", "api", "sftp"
# A file this small is processed while its sender waits; a larger one goes to a worker.
AT_ONCE_BYTES = 20_000
MAX_ATTEMPTS = 3
# How many files the workers process at once, each from a different sender.
LANES = 2


def receive(
    actor: Actor,
    at: datetime,
    kind: str,
    name: str,
    file: "File[bytes]",
    channel: str,
    *,
    may_be_cut: bool = False,
    encoding: str = "",
) -> Upload:
    name = "".join(filter(str.isprintable, PureWindowsPath(name).name))[-150:]
    with operation(actor, at, "upload", file_subject(name)) as act:
        participant = permissions.require_signer(act)
        is_previewed = channel == WEB or permissions.needs_countersignature(
            act, participant, if_staff=True
        )
        file_kinds.get_file_kind(actor, kind)
        limits.require_size(file.size)
        quotas.require_quota(act, file.size)
        act.audit(file_subject(name), msg("Attached {name}", name=name))
    upload = Upload(
        kind=kind,
        name=name,
        size=file.size,
        may_be_cut=may_be_cut,
        encoding=encoding or charsets.encoding_from_name(name),
        channel=channel,
        party=actor.party,
        user_id=actor.user_id or 0,
        role=actor.role,
        received_at=at,
        status=Upload.CHECKING if is_previewed else Upload.QUEUED,
        is_previewed=is_previewed,
        good_rows_only=not is_previewed,
    )
    with transaction.atomic():
        upload.file.save(secrets.token_hex(16), file)
    return _process_if_small(upload)


def accept(
    actor: Actor, at: datetime, upload: Upload, *, good_rows_only: bool, seen: str = ""
) -> Upload:
    """Submit a file after its preview. `seen` is the mark of the preview that its sender read.

    Where maker-checker applies, it then needs a countersignature.
    """
    with operation(actor, at, "accept_file", upload.subject) as act:
        upload.refresh_from_db()
        if actor.user_id != upload.user_id:
            raise Forbidden("Only the person who uploaded a file can import it.")
        if upload.status != Upload.CHECKED:
            raise NotAllowed("This file has already been processed.")
        if seen and seen != upload.preview_mark:
            raise NotAllowed("The figures have changed since your preview. Check them again.")
        if upload.refused and not good_rows_only:
            raise NotAllowed(
                "Some rows are refused. Correct the file, or import only the valid rows."
            )
        _sign(act, upload, good_rows_only)
    return _process_if_small(upload)


def process_waiting() -> None:
    for lane in range(LANES):
        with try_advisory_lock(f"qoima.uploads.lane.{lane}") as is_free:
            if is_free:
                whole_files.release_ended()
                _take_turns()
                return


def _take_turns() -> None:
    """The depository's own files go first. Participants then take turns, a file each."""
    last_turn: dict[str, int] = {}
    waiting = Upload.objects.filter(status__in=(Upload.CHECKING, Upload.QUEUED))
    left: set[int] = set()
    for turn in itertools.count(1):
        oldest = waiting.exclude(pk__any=left).values_list("party").annotate(Min("pk"))
        in_order = sorted(oldest, key=lambda one: (one[0] != CSD, last_turn.get(one[0], 0), one[1]))
        for party, number in in_order:
            with try_advisory_lock(f"qoima.uploads.of.{party}") as is_free:
                if is_free:
                    process(Upload.objects.get(pk=number))
                    last_turn[party] = turn
                    left.update(waiting.filter(pk=number).values_list("pk", flat=True))
                    break
        else:
            return


def process(upload: Upload) -> None:
    with (
        try_advisory_lock(f"qoima.upload.{upload.pk}") as is_alone,
        translation.override(upload.user.language),
    ):
        while is_alone and _claim(upload):
            try:
                with one_mail_bundle():
                    (_check if upload.status == Upload.CHECKING else _import_file)(upload)
            except RowsRefused as refused:
                _stop(upload, refused)
            except Refusal as refusal:
                _fail(upload, f"{refusal.code}: {refusal}")
            except Busy:  # Leave it to a worker, which can wait for the lock.
                _leave_for_later(upload)
                return
            except OperationalError as error:
                if alarms.alarm_type_for(error) != alarms.DISK:
                    raise  # The database is down, which is not the file's fault.
                alarms.report_error(error)
                _leave_for_later(upload)
                return
            except Exception:
                log.exception("Upload %s failed", upload.pk)
                _fail(upload, str(msg("The file could not be processed.")))


def progress_of(upload: Upload) -> tuple[int, int]:
    return shared_cache.get(f"upload:{upload.pk}:{upload.status}", (0, 0))


def _process_if_small(upload: Upload) -> Upload:
    if upload.file.size <= AT_ONCE_BYTES:
        process(upload)
    upload.refresh_from_db()
    return upload


def _claim(upload: Upload) -> bool:
    upload.refresh_from_db()
    if upload.status not in (Upload.CHECKING, Upload.QUEUED):
        return False
    if upload.user.awaits_readmission:
        # The file may have been stopped in the period that a recovery lost.
        _fail(
            upload,
            str(msg("The database was restored to an earlier state. Upload the file again.")),
        )
        return False
    if upload.attempts >= MAX_ATTEMPTS:
        _fail(upload, str(msg("The file could not be processed.")))
        return False
    upload.attempts += 1
    upload.save(update_fields=["attempts"])
    return True


def _leave_for_later(upload: Upload) -> None:
    Upload.objects.filter(pk=upload.pk, attempts__gt=0).update(attempts=F("attempts") - 1)


def _sender(upload: Upload) -> Actor:
    return replace(upload.user.actor, role=upload.role)


def _run(upload: Upload, how: ImportOptions) -> FileResult:
    reported = 0.0

    def report(done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > 0.5:
            shared_cache.put(f"upload:{upload.pk}:{upload.status}", (done, total))
            reported = time.monotonic()

    actor = replace(_sender(upload), countersigned=True, upload_id=upload.pk)
    content = upload.content()
    return file_kinds.get_file_kind(actor, upload.kind).take(
        actor, site.now(), content, replace(how, progress=report, may_be_cut=upload.may_be_cut)
    )


def _check(upload: Upload) -> None:
    act = Act.of(_sender(upload), site.now())
    found = previews.preview(act, partial(_run, upload))
    with transaction.atomic():
        _require_not_failed(upload)
        previews.store(act, upload, found)
    if upload.channel != WEB:  # No person is there to accept the preview.
        with operation(_sender(upload), site.now(), "check_file", upload.subject) as act:
            _require_not_failed(upload)
            _sign(act, upload, good_rows_only=True)
    else:
        Upload.objects.filter(pk=upload.pk, status=Upload.CHECKING).update(
            status=Upload.CHECKED, attempts=0
        )


def _sign(act: Act, upload: Upload, good_rows_only: bool) -> None:
    upload.status, upload.attempts = Upload.UNSIGNED, 0
    upload.save()
    signature = FileSignature()
    signature.reference, signature.at = f"FILE-{upload.pk}-{secrets.token_hex(2)}", act.at
    signature.upload, signature.good_rows_only = upload, good_rows_only
    signature.needs_a_supervisor = upload.party == CSD and _needs_supervisor(upload)
    submission.receive(act, signature)


def _needs_supervisor(upload: Upload) -> bool:
    if upload.kind == file_kinds.BANK_STATEMENT:
        return not all_add_up(read_statements(upload.content()))
    return upload.has_supervised_rows or (upload.kind in KINDS and KINDS[upload.kind].supervised)


def _import_file(upload: Upload) -> None:
    act = Act.of(_sender(upload), site.now())
    whole_files.compare_orders(act, upload, partial(_run, upload))
    if upload.good_rows_only:
        _import_in_parts(upload)
        return
    with whole_files.whole_file_reservation(act, upload, partial(_run, upload)):
        _import_in_parts(upload)
    whole_files.release(upload)


def _import_in_parts(upload: Upload) -> None:
    watch = row_records.signed_preview_observer(upload) if upload.is_previewed else RowObserver()
    is_whole = not upload.good_rows_only
    counted: dict[int, ImportResult] = {}
    # Unknown once the import has begun to keep its own counts.
    previewed = upload.taken if upload.taken_to_line is None else None

    def note(columns: list[str], part: Sequence[Row], tally: ImportResult) -> None:
        _require_not_failed(upload)
        if is_whole:
            if tally.refused:
                raise RowsRefused(columns, tally)
            reservations.release_through(upload.pk, part[-1].line)
        row_records.add(upload, columns, tally, part[-1].line)
        row_records.add_requests(upload, watch, part, tally)
        counted[part[0].line] = tally  # A part that is run again counts once.

    is_of_accounts = upload.kind == BulkNomineeOpening.name
    sender = replace(_sender(upload), countersigned=True)
    first_rows = whole_files.ROWS_AT_ONCE if is_whole else TimeSlices.slice_rows
    how = ImportOptions(
        part_of=account_files.open_request(sender, upload) if is_of_accounts else None,
        watch=watch,
        turns=lambda columns: TimeSlices(site.now, partial(note, columns), first_rows),
        after_line=upload.taken_to_line or 0,
        processed_among=partial(row_records.processed_among, upload),
        is_whole=is_whole,
    )
    result = _run(upload, how)
    rest = result.tally.less(counted.values())
    with write_transaction():
        _require_not_failed(upload)
        row_records.add(upload, result.columns, rest, upload.taken_to_line or 0)
        upload.remark = result.remark
        # A statement's payment counts as taken also when it credits nobody after all.
        if upload.taken != previewed or upload.kind == file_kinds.BANK_STATEMENT:
            upload.totals = None
        text = msg(
            "{name} is imported: {taken} {taken:row|rows}, with {refused} refused.",
            name=upload.name,
            taken=upload.taken,
            refused=upload.refused,
        )
        if not is_of_accounts and (count := upload.open_rows):
            text = msg(
                "{taken} {count} {count:row is|rows are} still open.", taken=text, count=count
            )
        _finish(upload, Upload.DONE, text)
        if is_of_accounts:
            account_files.finish_receiving(upload)


def dry_run_signed_file(act: Act, upload: Upload) -> FilePreview:
    """Import a file as its worker would, inside a dry run that has just signed it."""
    with operation(_sender(upload), site.now(), "check_file", upload.subject):
        found = previews.dry_run_rows(
            act, partial(_run, upload), row_records.signed_preview_observer(upload)
        )
        if (refused := found.result.tally.refused) and not upload.good_rows_only:
            row, refusal = refused[0]
            raise NotAllowed(
                "Nothing would be imported, because line {line} is now refused. {cause}",
                line=row.line,
                cause=refusal.phrase,
            )
    return found


def _stop(upload: Upload, refused: RowsRefused) -> None:
    """Stop an all-or-nothing import, because one of its rows is now refused."""
    upload.refresh_from_db()
    row, refusal = refused.tally.refused[0]
    if upload.taken_to_line:
        cause = msg(
            "The import stopped at line {line}. {cause}", line=row.line, cause=refusal.phrase
        )
        _fail(upload, str(cause))
        return
    text = msg(
        "Nothing in {name} is imported, because line {line} is now refused. {cause}",
        name=upload.name,
        line=row.line,
        cause=refusal.phrase,
    )
    with write_transaction():
        if Upload.objects.select_for_update().get(pk=upload.pk).status == Upload.QUEUED:
            _finish(upload, Upload.CHECKING, text)  # The sender decides again, on a new preview.
    whole_files.release(upload)


def _finish(upload: Upload, status: str, text: Message) -> None:
    upload.status, upload.attempts = status, 0
    upload.save()
    notify(Act.of(_sender(upload), site.now()), [upload.party], text, upload.link)


def _require_not_failed(upload: Upload) -> None:
    """A trigger fails the files of a user whose rights change. The row lock serialises with it."""
    if Upload.objects.select_for_update().get(pk=upload.pk).status == Upload.FAILED:
        raise Forbidden("Your rights have changed. Sign in again.")


def _fail(upload: Upload, cause: str) -> None:
    upload.refresh_from_db()
    was_signed = upload.is_previewed and upload.status == Upload.QUEUED
    if upload.taken_to_line:
        extent = msg("Only the rows up to line {line} were processed.", line=upload.taken_to_line)
    else:
        extent, upload.taken, upload.repeats = msg("Nothing was imported."), 0, 0
    upload.status, upload.remark = Upload.FAILED, row_records.strip_nulls(f"{cause} {extent}")
    upload.save()
    whole_files.release(upload)
    if was_signed:
        text = msg("{name} has failed. {cause}", name=upload.name, cause=upload.remark)
        notify(Act.of(_sender(upload), site.now()), [upload.party], text, upload.link)
