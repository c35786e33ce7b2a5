"""What sending one request would do, for its form and for the API."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core import sandbox
from core.actors import Actor
from core.acts import Act
from core.dry_run import dry_run
from core.phrases import Words
from core.refusals import NotAllowed
from core.sheets import Block, Facts, Note
from depository.models import Request
from depository.requests import intake, pending
from depository.requests.kinds import Kind, load
from depository.requests.outcomes import Observer, Outcome
from fails import guarantee
from operations.previews import listening, tables
from operations.previews.changes import Changes


@dataclass
class FormPreview:
    """As it would be once any second person had signed."""

    number: int
    changes: Changes
    digest: str
    terms: list[tuple[Words, object]]
    # Its warnings, its working, and what it replaces.
    context: list[Block]
    guarantee: tuple[int, int] | None

    def blocks(self) -> list[Block]:
        shown = tables.changed(self.changes, _("Balances"), own=[self.number])
        blocks = [*self.context, *([Facts("", self.terms)] if self.terms else [])]
        blocks += [table for table in shown if table.rows]
        if (
            self.guarantee
            and (note := tables.on_the_guarantee(self.changes, *self.guarantee)).warning
        ):
            blocks.append(note)
        return sandbox.unnumbered(blocks)


def preview(actor: Actor, at: datetime, kind: type[Kind], texts: Mapping[str, str]) -> FormPreview:
    """Raises the refusal that sending it would meet."""

    def send() -> FormPreview:
        act, outcomes = Act.of(actor, at), list[Outcome]()
        before = guarantee.available(act.day) if actor.is_staff else None
        context = _context(act, kind, texts)
        with listening.to_the_end(at, Changes()) as changes:
            row = intake.submit(
                replace(actor, seconded=True), at, kind, texts, observer=outcomes.append
            ).request
        unusual = [Note(text, warning=True) for one in outcomes for text in one.unusual]
        return FormPreview(
            row.pk,
            changes.seen_by(actor),
            outcomes[0].digest if outcomes else "",
            outcomes[0].terms if outcomes else [],
            [*_if_uncovered(actor, row), *unusual, *context, *tables.replaced(changes.replaced)],
            None if before is None else (before, guarantee.available(act.day)),
        )

    return dry_run(send)


def held_to(digest: str) -> Observer:
    """For sending what was previewed."""

    def compare(outcome: Outcome) -> None:
        if outcome.digest != digest:
            raise NotAllowed("The figures are not those that you previewed. Read them again.")

    return compare


def _context(act: Act, kind: type[Kind], texts: Mapping[str, str]) -> list[Block]:
    if not (request := intake.vetted(act, kind, texts)):
        return [Note(_("This has been received already, so sending it changes nothing."))]
    return [*request.foresee(act)]


def _if_uncovered(actor: Actor, row: Request) -> list[Block]:
    request = load(Request.objects.get(pk=row.pk))
    reason = pending.reasons(actor.party, [request]).get(row.pk)
    return [Note(reason.shortfall, warning=True)] if reason and reason.shortfall else []
