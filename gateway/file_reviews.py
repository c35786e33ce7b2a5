"""A file among the steps of a review: its rows are tried after all the signatures."""

from collections.abc import Sequence

from django.utils.translation import gettext_lazy as _

from core import effects
from core.acts import Act
from core.phrases import word
from core.refusals import Refusal
from core.sheets import Block, Table
from depository.requests import actions
from depository.requests.parts import Tally
from gateway import upload_records, uploads
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from operations.previews.changes import Changes
from operations.previews.review import Review, Step

# Their signer waits for the page while they are tried.
MOST_ROWS = 2000


def too_long(steps: Sequence[Step]) -> list[Step]:
    """The signatures whose files do not fit into one review."""
    rows, found = 0, []
    for upload, step in _files(steps):
        if rows + upload.taken > MOST_ROWS:
            found.append(step)
        else:
            rows += upload.taken
    return found


def as_previewed(step: Step) -> list[Block]:
    """A long file is reviewed by itself, from the preview that each of its rows is held to."""
    [(upload, _step)] = _files([step])
    return list(upload.shown_changes())


def take_files(act: Act, steps: Sequence[Step], review: Review) -> None:
    long_ones = too_long(steps)
    for upload, step in _files(steps):
        if step in long_ones or not (tried := review.tried.get(step.number)):
            continue
        watch = upload_records.as_signed(upload)
        try:
            remarks = uploads.remarks_now(upload)
            with effects.collected() as found:
                tally = uploads.try_rows(Upload.objects.get(pk=upload.pk), watch)
        except Refusal as refusal:
            review.refuse_signature(step.number, refusal)
        else:
            changes = Changes.of(found).seen_by(act.actor)
            review.tried[step.number] = tried._replace(
                working=[*tried.working, *_refused_rows(tally)],
                replacements=changes.replaced,
                unusual=remarks,
                rows=changes.digest(),
            )


def _files(steps: Sequence[Step]) -> list[tuple[Upload, Step]]:
    """In the order in which they are taken."""
    signed = (
        (step.request.upload, step)
        for step in steps
        if isinstance(step.request, FileSignature) and step.action is actions.COUNTERSIGN
    )
    return sorted(signed, key=lambda pair: pair[0].pk)


def _refused_rows(tally: Tally) -> list[Block]:
    rows = [(row.line, word(refusal.code), str(refusal)) for row, refusal in tally.refused]
    columns = [_("Line"), _("Code"), _("Cause")]
    return [Table(_("Rows that would now be refused"), columns, rows)] if rows else []
