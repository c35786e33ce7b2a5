"""Previews the submission of a single request, for its form and for the API."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core import sandbox
from core.actors import Actor
from core.acts import Act
from core.documents import Block, Facts, Note
from core.dry_run import dry_run
from core.messages import Translatable
from core.refusals import NotAllowed
from depository.models import Request
from depository.requests import pending_reasons, submission
from depository.requests.kinds import Kind
from depository.requests.loading import load
from depository.requests.outcomes import Observer, StepOutcome
from fails import guarantee
from operations.previews import capture, tables
from operations.previews.changes import Changes


@dataclass
class FormPreview:
    """What the request would do, assuming that it gets any countersignature that it needs."""

    number: int
    changes: Changes
    digest: str
    terms: list[tuple[Translatable, object]]
    # The request's warnings, its calculation, and the values that it replaces.
    context: list[Block]
    guarantee: tuple[int, int] | None

    def blocks(self) -> list[Block]:
        shown = tables.change_tables(self.changes, _("Balances"), own=[self.number])
        blocks = [*self.context, *([Facts("", self.terms)] if self.terms else [])]
        blocks += [table for table in shown if table.rows]
        if (
            self.guarantee
            and (note := tables.guarantee_note(self.changes, *self.guarantee)).warning
        ):
            blocks.append(note)
        return sandbox.without_dry_run_numbers(blocks)


def preview(actor: Actor, at: datetime, kind: type[Kind], texts: Mapping[str, str]) -> FormPreview:
    """Dry-run the submission. Raises the refusal that a real submission would meet."""

    def send() -> FormPreview:
        act, outcomes = Act.of(actor, at), list[StepOutcome]()
        before = guarantee.available_minor(act.day) if actor.is_staff else None
        context = _context(act, kind, texts)
        with capture.capture_effects(at, Changes()) as changes:
            row = submission.submit(
                replace(actor, countersigned=True), at, kind, texts, observer=outcomes.append
            ).request
        unusual = [Note(text, warning=True) for one in outcomes for text in one.unusual]
        return FormPreview(
            row.pk,
            changes.seen_by(actor),
            outcomes[0].digest if outcomes else "",
            outcomes[0].terms if outcomes else [],
            [
                *_if_uncovered(actor, row),
                *unusual,
                *context,
                *tables.replacement_tables(changes.replaced),
            ],
            None if before is None else (before, guarantee.available_minor(act.day)),
        )

    return dry_run(send)


def digest_guard(digest: str) -> Observer:
    """An observer that refuses a submission whose figures differ from its preview's."""

    def compare(outcome: StepOutcome) -> None:
        if outcome.digest != digest:
            raise NotAllowed("The figures have changed since your preview. Check them again.")

    return compare


def _context(act: Act, kind: type[Kind], texts: Mapping[str, str]) -> list[Block]:
    if not (request := submission.validate_submission(act, kind, texts)):
        return [
            Note(
                _(
                    "This is a duplicate of a request that was already received. Sending it "
                    "changes nothing."
                )
            )
        ]
    return [*request.preview_details(act)]


def _if_uncovered(actor: Actor, row: Request) -> list[Block]:
    request = load(Request.objects.get(pk=row.pk))
    reason = pending_reasons.pending_reasons_for(actor.party, [request]).get(row.pk)
    return [Note(reason.shortfall, warning=True)] if reason and reason.shortfall else []
