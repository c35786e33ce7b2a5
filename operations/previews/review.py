"""Reviews a list of actions before they are signed.

One dry run shows what they would all do, and each is then booked only if it does what was shown.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from core import effects, unit_of_work
from core.actors import Actor
from core.acts import Act, operation, write_transaction
from core.documents import Block
from core.dry_run import MAX_BLOCKING_SECONDS, dry_run
from core.effects import ValueReplaced
from core.fields import labels_of
from core.messages import Message, Translatable, format_value
from core.refusals import NotAllowed, Refusal
from depository.models import Request
from depository.recycling import work_limit
from depository.requests import actions, pending_reasons
from depository.requests.declarations import Action
from depository.requests.kinds import Kind
from depository.requests.loading import load, load_all
from depository.requests.outcomes import StepOutcome
from fails import guarantee
from operations.previews import capture
from operations.previews.changes import Changes


class ReviewStep(NamedTuple):
    request: Kind
    action: Action
    # The version of the request that the signer saw.
    version: int
    # False if a second person must sign it too.
    is_final: bool

    @property
    def number(self) -> int:
        return self.request.request.pk

    def texts_from(self, typed: Mapping[str, str]) -> dict[str, str]:
        return {one.column: typed.get(one.column, "") for one in self.action.takes.values()}

    def labels(self) -> Mapping[str, object]:
        return self.request.labels() | labels_of(self.action.takes.values())


class StepPreview(NamedTuple):
    """The preview of a step that succeeded in the dry run."""

    # `shown` hashes all that the signer is shown. `digest` is what a first signature stores.
    shown: str
    digest: str
    terms: list[tuple[Translatable, object]]
    replacements: list[ValueReplaced]
    working: Sequence[Block]
    unusual: Sequence[Message]
    # When the step signs a file: the digest of what the file's rows then do.
    rows: str = ""
    # The requests that those rows create or act on, as (line, reference, number).
    requests: Sequence[tuple[int, str, int]] = ()
    # The file's summary, with the number of rows that are good now.
    summary: Message | None = None
    # Runs in the transaction that signs the step.
    on_signed: Callable[[], object] = bool

    @property
    def numbers(self) -> list[int]:
        return [number for _line, _reference, number in self.requests]

    @property
    def mark(self) -> str:
        """The digest that the review page keeps until the step is signed."""
        replaced = [format_value(one.old) for one in self.replacements]
        return effects.digest([self.shown, self.rows, replaced])


@dataclass
class Review:
    """The result of a review's dry run. Its dictionaries are keyed by request number."""

    tried: dict[int, StepPreview] = field(default_factory=dict)
    refused: dict[int, Refusal] = field(default_factory=dict)
    # What signing books, and what a second signature will add to that.
    at_once: Changes = field(default_factory=Changes)
    later: Changes = field(default_factory=Changes)
    statuses: dict[int, str] = field(default_factory=dict)
    waiting: dict[int, pending_reasons.PendingReason] = field(default_factory=dict)
    # For staff: the available guarantee before and after the steps.
    guarantee: tuple[int, int] | None = None

    def refuse_signature(self, number: int, refusal: Refusal) -> None:
        """Refuse a final step that changed only its own status, and whose follow-up work fails."""
        self.refused[number] = refusal
        del self.tried[number], self.at_once.requests[number]


def final_steps_first(steps: Sequence[ReviewStep]) -> list[ReviewStep]:
    """Final steps go first, since they cannot rely on steps that await a countersignature."""
    return sorted(steps, key=lambda step: not step.is_final)


def preview(
    act: Act,
    steps: Sequence[ReviewStep],
    typed: Mapping[str, str],
    after_final: Callable[[Review], object] = bool,
) -> Review:
    """Dry-run the steps. `after_final` does what a worker would do right after the signatures."""

    def take_all() -> Review:
        # If the dry run has no unit of work, the steps still share one, with a savepoint each.
        with nullcontext() if unit_of_work.current() else write_transaction():
            return _preview_all(act, steps, typed, after_final)

    # No time limit for staff: they must be able to sign on the busiest day, and a review has a
    # bounded number of steps.
    return dry_run(take_all, math.inf if act.actor.is_staff else MAX_BLOCKING_SECONDS)


def sign(
    actor: Actor, at: datetime, step: ReviewStep, typed: Mapping[str, str], tried: StepPreview
) -> Request:
    """Sign one step. A final step is rolled back unless it does exactly what the review showed.

    A first signature binds the countersignature to the same effects, which take the earlier steps
    of the review into account.
    """
    name, texts = step.action.name, step.texts_from(typed)
    with operation(actor, at, name, step.request.request.subject):
        if step.is_final:
            row, _outcome, booked = _take(actor, at, step, typed)
            is_as_shown = booked == tried.shown
        else:
            row = actions.perform_action(
                actor, at, step.number, name, texts, step.version, previewed=tried.digest
            )
            is_as_shown = actor.party in row.unsigned
        if not is_as_shown:
            raise mismatch_refusal()
        tried.on_signed()
    return row


def mismatch_refusal() -> NotAllowed:
    return NotAllowed("The result would now differ from your review. Review it again.")


def _preview_all(
    act: Act,
    steps: Sequence[ReviewStep],
    typed: Mapping[str, str],
    after_final: Callable[[Review], object],
) -> Review:
    review = Review()
    before = guarantee.available_minor(act.day) if act.actor.is_staff else None
    load_all(Request.objects.filter(pk__any=[step.number for step in steps]))
    with capture.capture_effects(act.at, review.at_once):
        for step in filter(lambda step: step.is_final, steps):
            _preview_step(act, step, typed, review)
        after_final(review)
    _record_outcomes(act, review)
    with capture.capture_effects(act.at, review.later):
        for step in filter(lambda step: not step.is_final, steps):
            _preview_step(act, step, typed, review)
    _record_outcomes(act, review)
    review.at_once = review.at_once.seen_by(act.actor)
    review.later = review.later.seen_by(act.actor)
    review.guarantee = None if before is None else (before, guarantee.available_minor(act.day))
    return review


def _record_outcomes(act: Act, review: Review) -> None:
    """Record the status and pending reason of each step tried since the last call.

    It is called before the non-final steps too, since a final step cannot rely on them.
    """
    steps = review.tried.keys() - review.statuses.keys()
    of_files = {number for step in steps for number in review.tried[step].numbers}
    requests = load_all(unit_of_work.load(Request, steps | of_files).values())
    review.statuses |= {one.request.pk: one.status for one in requests if one.request.pk in steps}
    review.waiting |= pending_reasons.preview_reasons(act.actor.party, requests)


def _preview_step(act: Act, step: ReviewStep, typed: Mapping[str, str], review: Review) -> None:
    signer = act.actor if step.is_final else replace(act.actor, countersigned=True)
    work_limit.renew()  # Each step is signed in its own operation.
    try:
        working = _working(Act.of(act.actor, act.at), step, typed)
        with effects.collect() as found:
            _row, outcome, shown = _take(signer, act.at, step, typed)
    except Refusal as refusal:
        review.refused[step.number] = refusal
    else:
        digest, terms = (outcome.digest, outcome.terms) if outcome else ("", [])
        replaced, unusual = Changes.of(found).replaced, outcome.unusual if outcome else ()
        review.tried[step.number] = StepPreview(shown, digest, terms, replaced, working, unusual)


def _working(act: Act, step: ReviewStep, typed: Mapping[str, str]) -> Sequence[Block]:
    """The step's calculation, in the state that the earlier steps have left."""
    request = load(unit_of_work.get(Request, step.number))
    if request.request.version != step.version or step.action is actions.DISCARD:
        return ()
    try:
        working = actions.preview_blocks(act, request, step.action, step.texts_from(typed))
    except Refusal:  # Performing the step raises the same refusal as the booking would.
        working = ()
    if request.read_before_approval:
        working = [*working, *(one for one in request.explain(act) if one not in working)]
    return working


def _take(
    actor: Actor, at: datetime, step: ReviewStep, typed: Mapping[str, str]
) -> tuple[Request, StepOutcome | None, str]:
    """Perform a step, in the dry run or for real. The last value is the digest of what is shown."""
    name, texts, outcomes = step.action.name, step.texts_from(typed), list[StepOutcome]()
    with effects.collect() as found:
        row = actions.perform_action(
            actor, at, step.number, name, texts, step.version, outcomes.append
        )
    outcome = outcomes[0] if outcomes else None
    seen = Changes.of(found).seen_by(actor).digest()
    shown = effects.digest([step.number, step.is_final, seen, outcome and outcome.digest])
    return row, outcome, shown
