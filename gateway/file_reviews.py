"""A file among the steps of a review: its rows are tried after all the signatures."""

from collections import Counter
from collections.abc import Iterator, Sequence

from django.utils.translation import gettext_lazy as _

from core import effects
from core.acts import Act
from core.phrases import Phrase, say, word
from core.refusals import Refusal
from core.sandbox import FIRST_NUMBER
from core.sheets import Block, Facts, Table
from depository.requests import actions
from depository.requests.parts import Tally
from depository.requests.pending import Hold
from gateway import upload_records, uploads
from gateway.bank import sheets
from gateway.file_kinds import BANK_STATEMENT
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from gateway.models.uploads import UNFULFILLED, notes_on_holds
from operations.previews.changes import Changes
from operations.previews.review import Review, Step, Tried

# Their signer waits for the page while they are tried.
MOST_ROWS = 2000


def with_files_last(steps: Sequence[Step]) -> list[Step]:
    """A worker may take a file once it is signed, so they are signed in the order of their rows."""
    files = [step for _upload, step in _files(steps)]
    return [*(step for step in steps if step not in files), *files]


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
                working=_as_tried(upload, tally),
                replacements=changes.replaced,
                unusual=remarks,
                rows=changes.digest(),
                requests={number: name for (_line, name), number in watch.requests.items()},
            )


def uncovered(steps: Sequence[Step], review: Review) -> Iterator[tuple[int, Phrase]]:
    """The rows that will wait for cover, each with the number of its file's signature."""
    long_ones = too_long(steps)
    for upload, step in _files(steps):
        if step in long_ones:
            rows = [(reference, text) for _line, reference, text in upload.uncovered_rows()]
        else:
            rows = [
                (reference, reason.shortfall)
                for number, reference in review.tried[step.number].requests.items()
                if (reason := review.waiting.get(number)) and reason.shortfall
            ]
        for reference, text in rows:
            yield step.number, say("{reference}: {text}", reference=reference, text=text)


def warnings(tried: Tried, review: Review) -> list[Block]:
    """Of a file's rows that will not simply complete, as the whole review leaves them."""
    holds = Counter(review.waiting[one].hold for one in tried.requests if one in review.waiting)
    changed = review.at_once.requests
    new = (changed[one] for one in tried.requests if one > FIRST_NUMBER and one in changed)
    holds[Hold.ENDS] = sum(one.status in UNFULFILLED for one in new)
    return notes_on_holds(holds)


def _files(steps: Sequence[Step]) -> list[tuple[Upload, Step]]:
    """In the order in which they are taken."""
    signed = (
        (step.request.upload, step)
        for step in steps
        if isinstance(step.request, FileSignature) and step.action is actions.COUNTERSIGN
    )
    return sorted(signed, key=lambda pair: pair[0].pk)


def _as_tried(upload: Upload, tally: Tally) -> list[Block]:
    """In place of its preview's counts, totals and warnings, which may be hours old."""
    refused = {row.line for row, _refusal in tally.refused}
    counts = [(_("Good rows"), tally.taken), (_("Refused rows"), upload.refused + len(refused))]
    rows = sheets.contents(upload) if upload.kind == BANK_STATEMENT else upload.good_rows(refused)
    return [Facts("", counts), *rows, *_refused_rows(tally)]


def _refused_rows(tally: Tally) -> list[Block]:
    rows = [(row.line, word(refusal.code), str(refusal)) for row, refusal in tally.refused]
    columns = [_("Line"), _("Code"), _("Cause")]
    return [Table(_("Rows that would now be refused"), columns, rows)] if rows else []
