"""Builds the content of the review page: warnings, totals, effects and each step's details."""

import re
from collections.abc import Iterator, Sequence

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Badge, Block, Figures, Link, Named, Note, Table
from core.messages import Message, Translatable, as_lines, format_value
from depository.requests import actions
from depository.requests.kinds import Kind
from gateway.uploads import file_reviews
from operations.previews import tables
from operations.previews.review import Review, ReviewStep, StepPreview


def review_blocks(
    act: Act,
    steps: Sequence[ReviewStep],
    left_out: Sequence[tuple[Link, Translatable]],
    found: Review,
) -> Iterator[Block]:
    good = [step for step in steps if step.number in found.tried]
    links = {step.number: step.request.request.link for step in steps}
    labels = {step.number: step.labels() for step in steps}
    refused = [
        *left_out,
        *((links[n], why.labelled(labels[n])) for n, why in found.refused.items()),
    ]
    remarks = {step.number: _unusual(act, step, found.tried[step.number]) for step in good}
    unusual_rows = [
        ([links[n], Badge("check")], text) for n, texts in remarks.items() for text in texts
    ]
    uncovered = [
        (links[number], reason.shortfall)
        for number, reason in found.waiting.items()
        if reason.shortfall and number in found.tried
    ]
    uncovered += [
        (links[number], text) for number, text in file_reviews.row_shortfalls(good, found)
    ]
    yield Figures(
        [
            (_("You are signing"), len(good)),
            (_("Of these, final signatures"), sum(step.is_final for step in good)),
            (_("Unusual"), sum(map(bool, remarks.values()))),
            (_("Will wait for securities or cash"), len(uncovered)),
            (_("Cannot be done"), len(refused)),
        ]
    )
    for title, rows in (
        (_("Unusual"), unusual_rows),
        (_("Will wait for securities or cash"), uncovered),
        (_("Cannot be done"), refused),
    ):
        if rows:
            yield Table(title, [_("Reference"), _("Why")], rows)
    if not good:
        return
    if long_files := file_reviews.oversized_files(good):
        yield from file_reviews.stored_preview(long_files[0])
    else:
        yield from _changes(act, good, found)
    columns = [_("Reference"), _("Kind"), _("Sent by"), _("Details"), _("Step"), _("Then")]
    yield Table(_("What you sign"), columns, [_row(act, step, found) for step in good])
    for step in good:
        yield from _particulars(act, step, found, is_alone=len(steps) == 1)


def _unusual(act: Act, step: ReviewStep, tried: StepPreview) -> list[Translatable]:
    warning = actions.signer_warning(act, step.request.request)
    is_refusing = step.action.name in (*actions.ONE_SIGNATURE, actions.DISCARD.name)
    return [] if is_refusing else [*tried.unusual, *filter(None, [warning])]


def _changes(act: Act, good: Sequence[ReviewStep], found: Review) -> Iterator[Block]:
    everything = found.at_once.followed_by(found.later)
    own = {*found.tried, *(number for one in found.tried.values() for number in one.numbers)}
    yield from tables.totals_tables(act.actor, everything)
    if any(step.is_final for step in good):
        yield from tables.change_tables(found.at_once, _("Balances, when you sign"), own)
    if not all(step.is_final for step in good):
        title = _("Balances, when a second person has signed too")
        yield from tables.change_tables(found.later, title, own, earlier=found.at_once)
    yield from tables.replacement_tables(
        [row for one in found.tried.values() for row in one.replacements]
    )
    if found.guarantee:
        yield tables.guarantee_note(everything, *found.guarantee)


def _row(act: Act, step: ReviewStep, found: Review) -> tuple[object, ...]:
    request, row = step.request, step.request.request
    then = Badge(found.statuses[step.number]) if step.is_final else _("A second person")
    signed = step.action is actions.COUNTERSIGN and actions.action_awaiting_signature(
        request, act.actor.party
    )
    details = _details(request, found.tried[step.number])
    sender = Named.of("participant", row.sender)
    return row.link, request.title, sender, details, signed or step.action.label, then


def _details(request: Kind, tried: StepPreview) -> Message:
    """The request's summary, followed by each signed value that the summary leaves out."""
    summary = tried.summary or request.signing_summary()
    line = str(summary)

    def is_said(*spellings: str) -> bool:
        return any(re.search(rf"(?<![\w.,-]){re.escape(one)}(?![\w-])", line) for one in spellings)

    rest: list[tuple[Translatable, object]] = [
        (field.label, field.shown(value))
        for field, value in request.filled()
        if field.is_input
        and value
        and not is_said(field.write(value), format_value(field.shown(value)))
    ]
    rest += [(label, value) for label, value in tried.terms if not is_said(format_value(value))]
    return as_lines(
        summary, *(f"{label}: {format_value(value)}" for label, value in dict(rest).items())
    )


def _particulars(act: Act, step: ReviewStep, found: Review, *, is_alone: bool) -> list[Block]:
    """The request's own blocks. In a review of many, plain facts appear only in its row."""
    request, tried = step.request, found.tried[step.number]
    blocks = [*file_reviews.hold_warnings(tried, found), *tried.working]
    if is_alone and not request.read_before_approval:
        blocks += [one for one in request.explain(act) if one not in blocks]
    if is_alone or not blocks:
        return blocks
    return [Note(f"{request.title} {request.reference}"), *blocks]
