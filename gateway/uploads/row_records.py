"""Stores an import's progress, its refused rows, and the requests that its rows created."""

import json
from collections.abc import Sequence

from django.db.models import F
from django.utils import translation

from core import sandbox, unit_of_work
from core.messages import Message
from depository.models import Split
from depository.requests.field_input import Row
from depository.requests.signed_previews import LaterSplitCheck, RowObserver, SignedPreviewCheck
from depository.requests.time_slices import ImportResult
from gateway.models import Upload, UploadFault
from gateway.models.uploads import ImportedRow

COUNTS = ("taken", "repeats", "refused", "taken_to_line")


def signed_preview_observer(upload: Upload) -> RowObserver:
    left_out = upload.faults.values_list("line", flat=True)
    if upload.changes is None:
        # An earlier version previewed the file, and stored no effects to compare.
        later = Split.objects.filter(carried_out_at__gt=upload.received_at)
        splits = list(later.values_list("isin", "record_date"))
        return LaterSplitCheck(splits, left_out) if splits else RowObserver(left_out)
    return SignedPreviewCheck(upload.previewed.values_list("line", "digest"), left_out)


def processed_among(upload: Upload, lines: Sequence[int]) -> set[int]:
    """Which of these lines, being all that an earlier attempt passed, it imported or refused.

    It left unreadable rows for the end, and an earlier version could read more than this one.
    """
    refused = set(upload.faults.values_list("line", flat=True))
    if len(set(lines) - refused) <= upload.taken + upload.repeats:  # Bulk rows are only counted.
        return set(lines)
    return refused | set(upload.rows.values_list("line", flat=True))


def add(upload: Upload, columns: list[str], tally: ImportResult, last_line: int) -> None:
    """Record progress. Call it in the rows' own transaction, so that none is imported twice."""
    upload.refresh_from_db(fields=COUNTS)
    if upload.taken_to_line is None:  # The counts so far were the preview's.
        upload.taken = upload.repeats = 0
    upload.taken += tally.taken
    upload.repeats += tally.repeats
    upload.refused += len(tally.refused)
    upload.taken_to_line, upload.attempts = last_line, 0
    upload.save(update_fields=[*COUNTS, "attempts"])
    add_faults(upload, columns, tally)


def leave_out(upload: Upload, columns: list[str], tally: ImportResult) -> None:
    """Rows that a review showed as refused are not signed, even if they become possible later."""
    if not tally.refused:
        return
    Upload.objects.filter(pk=upload.pk).update(
        taken=tally.taken,
        repeats=tally.repeats,
        refused=F("refused") + len(tally.refused),
        totals=None,
    )
    with translation.override(upload.user.language):
        add_faults(upload, columns, tally)


def add_requests(
    upload: Upload, watch: RowObserver, part: Sequence[Row], tally: ImportResult
) -> None:
    """Link a part's rows to their requests, ignoring rows observed in a rolled-back attempt."""
    lines = {row.line for row in part} - {row.line for row, _refusal in tally.refused}
    observed, watch.requests = watch.requests, {}
    if rows := [(upload.pk, line, pk) for (line, _name), pk in observed.items() if line in lines]:
        unit_of_work.copy(ImportedRow, ("upload_id", "line", "request_id"), rows)


def strip_nulls(text: str) -> str:
    return text.replace("\0", "")


def add_faults(upload: Upload, columns: list[str], tally: ImportResult) -> None:
    place = columns.index("reference") if "reference" in columns else None
    faults = [
        (
            upload.pk,
            row.line,
            fault.field,
            "" if place is None else strip_nulls(row.cells[place])[:100],
            fault.code,
            *_worded(fault.phrase),
        )
        for row, refusal in sorted(tally.refused, key=lambda pair: pair[0].line)
        for fault in refusal.faults
    ]
    if faults:
        unit_of_work.copy(
            UploadFault,
            ("upload_id", "line", '"column"', "reference", "code", "message", "phrase"),
            faults,
        )


def _worded(phrase: Message) -> tuple[str, str | None]:
    """As text, and as JSON unless it has a null character, which PostgreSQL cannot store."""
    text, stored = (
        sandbox.without_dry_run_numbers(str(phrase)),
        sandbox.without_dry_run_numbers(phrase).to_json(),
    )
    return strip_nulls(text), None if "\0" in text else json.dumps(stored)
