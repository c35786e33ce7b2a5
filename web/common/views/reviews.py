"""The review page, which shows what a signature would do before it is given, and then signs."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from django.http import HttpResponse, QueryDict
from django.utils.translation import gettext_lazy as _

from core import effects, sandbox, site, unit_of_work
from core.acts import Act
from core.documents import Link, Note
from core.fields import Field, Text
from core.messages import Translatable, label_for, msg
from core.refusals import Busy, Refusal
from depository.models import Request
from depository.requests import actions, pending_approvals
from depository.requests.declarations import Action
from depository.requests.kinds import Kind
from depository.requests.loading import load_all
from gateway.uploads import file_reviews
from operations.previews import review as reviews
from operations.previews.review import Review, ReviewStep
from web.common import listing
from web.common.forms import FieldsForm
from web.common.page_context import PageContext
from web.common.tables.queue import QUEUE
from web.common.views.review_blocks import review_blocks
from web.templatetags.documents import SHOWN_ROWS

NEXT = "next"
MOST_COMPLAINTS = 10


def needs_review(act: Act, request: Kind, action: Action) -> bool:
    """Whether the action is reviewed first. Others, such as a hold, take one click."""
    return bool(
        action.awaited or action.debits or (act.actor.is_staff and action.needs_four_eyes(request))
    )


def review(ctx: PageContext) -> HttpResponse:
    if not ctx.actor.may_write:
        raise ctx.deny()
    posted, act = ctx.request.POST, ctx.act
    with unit_of_work.cached():
        chosen, more = _chosen(ctx)
        steps, left_out = _steps(act, chosen)
    steps = _without_long_files(_combinable_steps(steps, left_out), left_out)
    steps = reviews.final_steps_first(file_reviews.with_files_last(steps))
    is_alone = "alone" in posted and len(chosen) == 1
    filters = _filters(posted).urlencode()
    back = (
        Link("", "request", min(chosen))
        if is_alone
        else Link("", "queue", query=dict(parse_qsl(filters)))
    )
    if not steps:
        ctx.show_error(left_out[0][1] if left_out else _("Select at least one request."))
        return ctx.redirect(back if left_out else Link("", "queue"))
    fields = list(
        {one.column: one for step in steps for one in step.action.takes.values()}.values()
    )
    is_filled = "reviewed" in posted
    fields = _fields_to_fill(steps, fields)
    form = FieldsForm(ctx.actor, act.day, fields, data=posted if is_filled else None)
    typed = form.texts() if is_filled else {}
    # A reason changes no figure. Any other value that is changed must be reviewed again.
    figures = effects.digest([typed.get(f.column, "") for f in fields if not isinstance(f, Text)])
    stand_ins = {one.column: "…" for one in fields if isinstance(one, Text)}
    tried = stand_ins | {name: text for name, text in typed.items() if text}
    found = reviews.preview(act, steps, tried, partial(file_reviews.dry_run_files, act, steps))
    # Stay on the page, so that what was typed can be corrected.
    mistyped = [one for one in found.refused.values() if one.field in typed and not found.tried]
    if mistyped and form.is_valid():
        form.refuse(mistyped[0])
    if "confirm" in posted and form.is_valid() and posted.get("reviewed") == figures:
        seen = set(str(posted.get("seen", "")).split())
        return _sign_steps(ctx, steps, found, seen, left_out, typed, back)
    with unit_of_work.cached():
        blocks = sandbox.without_dry_run_numbers([*review_blocks(act, steps, left_out, found)])
    if more:
        text = msg("These are the first {count}. The others stay in the queue.", count=SHOWN_ROWS)
        blocks.insert(0, Note(text))
    return ctx.page(
        "pages/review.html",
        _("Review before you sign"),
        blocks=blocks,
        form=form,
        hidden={
            "steps": " ".join(f"{s.number}:{s.version}:{s.action.name}" for s in steps),
            "reviewed": figures,
            # A refused step is in no total, so it stays unsigned even if it becomes possible.
            "seen": " ".join(one.mark for one in found.tried.values()),
            "filters": filters,
            **({"alone": ""} if is_alone else {}),
        },
        count=len(found.tried),
        sign_label=_("Sign")
        if len(found.tried) == 1
        else msg("Sign {count} {count:request|requests}", count=len(found.tried)),
        back=back,
    )


def _filters(posted: QueryDict) -> QueryDict:
    filters = QueryDict(str(posted.get("filters", "")), mutable=True)
    filters.pop("page", None)
    return filters


def _chosen(ctx: PageContext) -> tuple[dict[int, tuple[int, str]], bool]:
    """The version seen and the action, by request, and whether more were chosen than fit."""
    posted = ctx.request.POST
    name = posted.get("action") or NEXT
    if "all" in posted:
        rows = listing.filtered_rows(QUEUE, ctx.act, _filters(posted)).filter(mine=True)
        items = [
            f"{pk}:{version}" for pk, version in rows.values_list("pk", "version")[: SHOWN_ROWS + 1]
        ]
    else:
        items = posted.get("steps", "").split() or posted.getlist("item")
    chosen = {}
    for number, version, *action in (f"{item}:{name}".split(":") for item in items[:SHOWN_ROWS]):
        if number.isdecimal() and version.isdecimal() and len(number + version) < 30:
            chosen[int(number[:18])] = (int(version), action[0])
    return chosen, len(items) > SHOWN_ROWS


def _steps(
    act: Act, chosen: Mapping[int, tuple[int, str]]
) -> tuple[list[ReviewStep], list[tuple[Link, Translatable]]]:
    """The steps to review, and the requests that are left out, each with the reason."""
    steps, left_out = [], list[tuple[Link, Translatable]]()
    rows = Request.seen_by(act.actor).filter(pk__any=list(chosen)).order_by("due_at", "pk")
    for request in load_all(rows):
        row, party = request.request, act.actor.party
        version, name = chosen[row.pk]
        offered = (one for one in actions.available_actions(act, request) if one.name == name)
        action = actions.next_step(act, request) if name == NEXT else next(offered, None)
        if version != row.version:
            why: Translatable = msg(
                "The request changed while you were looking. Read it again first."
            )
        elif not action:
            why = actions.signer_warning(act, row) or _("That action is not available to you.")
        elif name == NEXT and len(chosen) > 1 and not _is_approval(request, party):
            why = _(
                "The action awaiting a signature is not an approval. Choose “Countersign” for it."
            )
        else:
            is_final = (
                not actions.needs_countersignature(act, request, action) or party in row.unsigned
            )
            steps.append(ReviewStep(request, action, version, is_final))
            continue
        left_out.append((row.link, why))
    return steps, left_out


def _is_approval(request: Kind, party: str) -> bool:
    """Whether signing would approve the request, and not, for example, cancel it."""
    approval = pending_approvals.find(request.request, party)
    name = approval and approval.action
    return not name or (bool(request.actions[name].awaited) and name != "reject")


def _are_alike(steps: Sequence[ReviewStep]) -> bool:
    return len({(step.action.name, *step.action.takes) for step in steps}) == 1


def _fields_to_fill(steps: Sequence[ReviewStep], fields: Sequence[Field[Any]]) -> list[Field[Any]]:
    """Steps of different actions share only the reason, and otherwise use their defaults."""
    return list(fields) if _are_alike(steps) else [one for one in fields if one.column == "reason"]


def _combinable_steps(
    steps: list[ReviewStep], left_out: list[tuple[Link, Translatable]]
) -> list[ReviewStep]:
    """In a mixed review, omit steps that need their own input, like upholding a challenge."""
    if _are_alike(steps):
        return steps
    able = []
    for step in steps:
        asked = (one for one in step.action.takes.values() if one.required_on_form)
        if field := next((one for one in asked if one.column != "reason"), None):
            why = msg("This action needs “{field}”. Review it separately.", field=field.label)
            left_out.append((step.request.request.link, why))
        else:
            able.append(step)
    return able


def _without_long_files(
    steps: list[ReviewStep], left_out: list[tuple[Link, Translatable]]
) -> list[ReviewStep]:
    too_long = file_reviews.oversized_files(steps) if len(steps) > 1 else []
    why = _("This file is too long to be reviewed with other requests. Review it separately.")
    left_out += [(step.request.request.link, why) for step in too_long]
    return [step for step in steps if step not in too_long]


def _sign_steps(
    ctx: PageContext,
    steps: Sequence[ReviewStep],
    found: Review,
    seen: Collection[str],
    left_out: Sequence[tuple[Link, Translatable]],
    typed: Mapping[str, str],
    back: Link,
) -> HttpResponse:
    """Sign each step separately, and only if it does exactly what the signer was shown."""
    complaints, done, signed = [f"{link}: {why}" for link, why in left_out], list[Request](), 0
    # A file is imported later, so its signature cannot notice that an earlier step fell out.
    has_gap = False
    for place, step in enumerate(steps):
        tried = found.tried.get(step.number)
        try:
            if not tried or tried.mark not in seen or (tried.rows and has_gap):
                raise found.refused.get(step.number) or reviews.mismatch_refusal()
            row = reviews.sign(ctx.actor, site.now(), step, typed, tried)
        except Refusal as refusal:
            cause = refusal.labelled(step.labels())
            complaints.append(sandbox.without_dry_run_numbers(f"{step.request.reference}: {cause}"))
            has_gap |= tried is not None
            continue
        except Busy as busy:
            if not done:
                raise
            rest = msg("{count} more {count:is|are} not done.", count=len(steps) - place)
            complaints.insert(0, f"{rest} {busy}")
            break
        done.append(row)
        signed += not step.is_final
    for text in complaints[:MOST_COMPLAINTS]:
        ctx.show_error(text)
    if len(complaints) > MOST_COMPLAINTS:
        ctx.show_error(
            msg("{count} more {count:is|are} not done.", count=len(complaints) - MOST_COMPLAINTS)
        )
    if len(done) != 1:
        outcome = msg(
            "Done: {count}. Of these, {signed} {signed:awaits|await} a second signature.",
            count=len(done),
            signed=signed,
        )
    elif signed:
        outcome = msg("A second person must countersign it.")
    else:
        outcome = msg(
            "Done. {reference} is {status}.",
            reference=done[0].reference,
            status=label_for(done[0].status),
        )
    return ctx.redirect(back, outcome if done else "")
