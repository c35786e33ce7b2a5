"""The one page that comes before anything final: what is signed, its totals and its effects."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl

from django.http import HttpResponse, QueryDict
from django.utils.translation import gettext_lazy as _

from core import batch, site
from core.acts import Act
from core.fields import Field, Text
from core.phrases import Words, say, word
from core.refusals import Refusal
from core.sheets import Link, Note
from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import Action, Kind, load_all
from depository.requests.witness import outlook
from operations.review import Step, try_out
from pages.frame import listing
from pages.frame.forms import FieldsForm
from pages.frame.visit import Visit
from pages.lists.queue import QUEUE
from pages.subjects.outcomes import blocks_of
from pages.templatetags.sheets import SHOWN_ROWS

NEXT = "next"
MOST_COMPLAINTS = 10


def is_reviewed(act: Act, request: Kind, action: Action) -> bool:
    """Others, such as holding one's own instruction, take one click."""
    return bool(
        action.awaited or action.debits or (act.actor.is_staff and action.needs_two(request))
    )


def review(visit: Visit) -> HttpResponse:
    if not visit.actor.may_write:
        raise visit.deny()
    posted, act = visit.request.POST, visit.act
    with batch.preview():
        chosen, more = _chosen(visit)
        steps, left_out = _steps(act, chosen)
    steps = _able_to_go_together(steps, left_out)
    is_alone = "alone" in posted and len(chosen) == 1
    filters = _filters(posted).urlencode()
    back = (
        Link("", "request", min(chosen))
        if is_alone
        else Link("", "queue", query=dict(parse_qsl(filters)))
    )
    if not steps:
        visit.complain(left_out[0][1] if left_out else _("Tick at least one request."))
        return visit.go(back if left_out else Link("", "queue"))
    fields = list(
        {one.column: one for step in steps for one in step.action.takes.values()}.values()
    )
    is_filled = "reviewed" in posted
    fields = _fields_to_fill(steps, fields)
    form = FieldsForm(visit.actor, act.day, fields, data=posted if is_filled else None)
    typed = form.texts() if is_filled else {}
    # A reason changes no figure. Any other value that is changed must be reviewed again.
    figures = outlook([typed.get(one.column, "") for one in fields if not isinstance(one, Text)])
    stand_ins = {one.column: "…" for one in fields if isinstance(one, Text)}
    with batch.preview():
        marks = [_mark(act, step, typed | stand_ins) for step in steps]
    if "confirm" in posted and form.is_valid() and posted.get("reviewed") == figures:
        seen = set(str(posted.get("seen", "")).split())
        why = _("It would not do what the review showed. Review it again.")
        unseen = [step for step, mark in zip(steps, marks, strict=True) if mark not in seen]
        left_out += [(step.request.request.link, why) for step in unseen]
        steps = [step for step, mark in zip(steps, marks, strict=True) if mark in seen]
        return _take(visit, steps, left_out, typed, back)
    tried = stand_ins | {name: text for name, text in typed.items() if text}
    effects = try_out(act, steps, tried)
    with batch.preview():
        blocks = list(blocks_of(act, steps, left_out, effects, tried))
    if more:
        text = say("These are the first {count}. The others stay in the queue.", count=SHOWN_ROWS)
        blocks.insert(0, Note(text))
    return visit.page(
        "pages/review.html",
        _("Review before you sign"),
        blocks=blocks,
        form=form,
        hidden={
            "steps": " ".join(f"{s.request.request.pk}:{s.version}:{s.action.name}" for s in steps),
            "reviewed": figures,
            # What cannot be done is in no total, so it stays unsigned even if it becomes possible.
            "seen": " ".join(mark for s, mark in zip(steps, marks, strict=True) if not s.refusal),
            "filters": filters,
            **({"alone": ""} if is_alone else {}),
        },
        count=sum(not step.refusal for step in steps),
        back=back,
    )


def _mark(act: Act, step: Step, typed: Mapping[str, str]) -> str:
    return outlook((step.request.request.pk, step.foreseen(act, typed)))[:16]


def _filters(posted: QueryDict) -> QueryDict:
    filters = QueryDict(str(posted.get("filters", "")), mutable=True)
    filters.pop("page", None)
    return filters


def _chosen(visit: Visit) -> tuple[dict[int, tuple[int, str]], bool]:
    """By request: its version as it was seen, and the action. And whether more were chosen."""
    posted = visit.request.POST
    name = posted.get("action") or NEXT
    if "all" in posted:
        rows = listing.filtered(QUEUE, visit.act, _filters(posted)).filter(mine=True)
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
) -> tuple[list[Step], list[tuple[Link, Words]]]:
    """And those that are left out, each with why."""
    steps, left_out = [], list[tuple[Link, Words]]()
    rows = Request.seen_by(act.actor).filter(pk__any=list(chosen)).order_by("due_at", "pk")
    for request in load_all(rows):
        row = request.request
        version, name = chosen[row.pk]
        offered = (one for one in actions.open_to(act, request) if one.name == name)
        action = actions.next_step(act, request) if name == NEXT else next(offered, None)
        if version != row.version:
            why: Words = say("The request changed while you were looking. Read it again first.")
        elif not action:
            why = actions.signer_warning(act, row) or _("That step is not open to you.")
        elif name == NEXT and len(chosen) > 1 and not _is_forward(request, act.actor.party):
            why = _("What waits is no approval. Choose “Countersign” for it.")
        else:
            steps.append(Step(request, action, version))
            continue
        left_out.append((row.link, why))
    return steps, left_out


def _is_forward(request: Kind, party: str) -> bool:
    """Whether signing it approves the request, and does not, say, cancel it."""
    name = request.request.unsigned.get(party, {}).get("action")
    return not name or (bool(request.actions[name].awaited) and name != "reject")


def _are_alike(steps: Sequence[Step]) -> bool:
    return len({(step.action.name, *step.action.takes) for step in steps}) == 1


def _fields_to_fill(steps: Sequence[Step], fields: Sequence[Field[Any]]) -> list[Field[Any]]:
    """Different steps have no value in common, so each then goes by its defaults."""
    return list(fields) if _are_alike(steps) else [one for one in fields if one.column == "reason"]


def _able_to_go_together(steps: list[Step], left_out: list[tuple[Link, Words]]) -> list[Step]:
    """A step that needs an answer of its own, such as upholding a challenge, has no default."""
    if _are_alike(steps):
        return steps
    able = []
    for step in steps:
        asked = (one for one in step.action.takes.values() if one.required_on_form)
        if field := next((one for one in asked if one.column != "reason"), None):
            why = say("It asks for “{field}”. Review it apart from other kinds.", field=field.label)
            left_out.append((step.request.request.link, why))
        else:
            able.append(step)
    return able


def _take(
    visit: Visit,
    steps: Sequence[Step],
    left_out: Sequence[tuple[Link, Words]],
    typed: Mapping[str, str],
    back: Link,
) -> HttpResponse:
    """Each stands or falls alone, and only if it is still as it was shown."""
    complaints, done, signed = [f"{link}: {why}" for link, why in left_out], [], 0
    for step in steps:
        row, texts = step.request.request, step.texts_from(typed)
        try:
            row = actions.take(
                visit.actor, site.now(), row.pk, step.action.name, texts, step.version
            )
        except Refusal as refusal:
            complaints.append(f"{row.reference}: {refusal}")
            continue
        done.append(row)
        signed += visit.actor.party in row.unsigned
    for text in complaints[:MOST_COMPLAINTS]:
        visit.complain(text)
    if len(complaints) > MOST_COMPLAINTS:
        visit.complain(say("{count} more are not done.", count=len(complaints) - MOST_COMPLAINTS))
    if len(done) != 1:
        outcome = say(
            "Done: {count}. Of these, {signed} await a second person.",
            count=len(done),
            signed=signed,
        )
    elif signed:
        outcome = say("A second person must countersign it.")
    else:
        outcome = say(
            "Done. {reference} is {status}.",
            reference=done[0].reference,
            status=word(done[0].status),
        )
    return visit.go(back, outcome if done else "")
