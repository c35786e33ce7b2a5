"""Previews files within a review. Their rows are dry-run after all the review's signatures."""

from collections.abc import Iterator, Sequence
from functools import partial

from django.utils.translation import gettext_lazy as _

from core import effects
from core.acts import Act
from core.documents import Block, Facts, Note, Table
from core.messages import Message, label_for, msg
from core.refusals import NotAllowed, Refusal
from depository.requests import actions
from depository.requests.time_slices import ImportResult
from gateway.bank import file_summary
from gateway.kinds.signatures import FileSignature, file_line
from gateway.models import Upload
from gateway.models.uploads import PendingRow, counts, good_rows, pending_row_notes
from gateway.uploads import row_records, uploads
from gateway.uploads.file_kinds import BANK_STATEMENT
from gateway.uploads.previews import FilePreview
from operations.previews.review import Review, ReviewStep, StepPreview

# The signer waits for the page while these rows are dry-run.
MOST_ROWS = 2000


def with_files_last(steps: Sequence[ReviewStep]) -> list[ReviewStep]:
    """Put files last, in import order, since a worker may import a file as soon as it is signed."""
    files = [step for _upload, step in _files(steps)]
    return [*(step for step in steps if step not in files), *files]


def oversized_files(steps: Sequence[ReviewStep]) -> list[ReviewStep]:
    """The signatures whose files do not fit into one review."""
    rows, found = 0, []
    for upload, step in _files(steps):
        if (with_it := rows + upload.taken + upload.repeats) > MOST_ROWS:
            found.append(step)
        else:
            rows = with_it
    return found


def stored_preview(step: ReviewStep) -> list[Block]:
    """The stored preview of a long file, which is reviewed alone. Each row must match it."""
    [(upload, _step)] = _files([step])
    return list(upload.shown_changes())


def dry_run_files(act: Act, steps: Sequence[ReviewStep], review: Review) -> None:
    long_ones = oversized_files(steps)
    for upload, step in _files(steps):
        if step in long_ones or not (tried := review.tried.get(step.number)):
            continue
        try:
            found = uploads.dry_run_signed_file(act, Upload.objects.get(pk=upload.pk))
        except Refusal as refusal:
            review.refuse_signature(step.number, refusal)
        else:
            tally = found.result.tally
            refused_lines = [row.line for row, _refusal in tally.refused]
            # Some rows have no effects to compare, such as futures trades and new accounts.
            good = [tally.taken, [row.line for row in found.rows]]
            review.tried[step.number] = tried._replace(
                working=_particulars(upload, found),
                replacements=found.changes.replaced,
                unusual=found.remarks,
                rows=effects.digest([found.changes.digest(), good, refused_lines]),
                requests=[
                    (line, outcome.reference, request.request.pk)
                    for line, outcome, request in found.rows
                    if request
                ],
                summary=file_line(upload, tally.taken),
                on_signed=partial(row_records.leave_out, upload, found.result.columns, tally),
            )


def dry_run_if_signed(act: Act, upload: Upload) -> None:
    """For the API's preview of an action on a file's signature."""
    upload = Upload.objects.get(pk=upload.pk)
    if upload.status != Upload.QUEUED:
        return
    if upload.taken + upload.repeats > MOST_ROWS:
        raise NotAllowed("The file is too long to be previewed again. Read it on its page.")
    uploads.dry_run_signed_file(act, upload)


def row_shortfalls(steps: Sequence[ReviewStep], review: Review) -> Iterator[tuple[int, Message]]:
    """The rows that will wait for cover, each with the number of its file's signature."""
    long_ones = oversized_files(steps)
    for upload, step in _files(steps):
        held = upload.held_rows() if step in long_ones else _held(review.tried[step.number], review)
        for _line, reference, why in held:
            if text := why.shortfall:
                yield step.number, msg("{reference}: {text}", reference=reference, text=text)


def hold_warnings(tried: StepPreview, review: Review) -> list[Block]:
    return pending_row_notes(_held(tried, review))


def _held(tried: StepPreview, review: Review) -> list[PendingRow]:
    """The rows still pending after the whole review, since a later file may cover them."""
    waiting = review.waiting
    return [(line, name, waiting[pk]) for line, name, pk in tried.requests if pk in waiting]


def _files(steps: Sequence[ReviewStep]) -> list[tuple[Upload, ReviewStep]]:
    """The steps that countersign files, in the order in which the files are imported."""
    signed = (
        (step.request.upload, step)
        for step in steps
        if isinstance(step.request, FileSignature) and step.action is actions.COUNTERSIGN
    )
    return sorted(signed, key=lambda pair: pair[0].pk)


def _particulars(upload: Upload, found: FilePreview) -> list[Block]:
    """The file's details from this dry run, in place of its preview, which may be hours old."""
    tally = found.result.tally
    facts = counts(tally.taken, tally.repeats, upload.refused + len(tally.refused))
    notes = [Note(found.result.remark)] if found.result.remark else []
    rows = [(line, outcome.reference, outcome.summary) for line, outcome, _request in found.rows]
    contents = file_summary.statement_blocks(upload) if upload.kind == BANK_STATEMENT else []
    return [
        Facts("", facts),
        *notes,
        *_refused_rows(tally),
        *contents,
        *good_rows(rows, len(rows) if contents else tally.taken),
    ]


def _refused_rows(tally: ImportResult) -> list[Block]:
    rows = [(row.line, label_for(refusal.code), str(refusal)) for row, refusal in tally.refused]
    columns = [_("Line"), _("Code"), _("Cause")]
    return [Table(_("Rows that would now be refused"), columns, rows)] if rows else []
