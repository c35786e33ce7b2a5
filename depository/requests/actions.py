"""Performs an action, such as approve or cancel, on a stored request, with four eyes where due."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core import effects, unit_of_work
from core.actors import CSD, Actor, Role
from core.acts import Act, operation, rolled_back
from core.documents import Block
from core.fields import labels_of, sanitise_text
from core.messages import Message, cite_rule, label_for, msg
from core.refusals import Forbidden, Invalid, NotAllowed, Refusal, TooLate, Unknown
from depository.models import Participant, PendingApproval, Request
from depository.models.records import Workflow
from depository.notifications.notices import notify
from depository.requests import pending_approvals, permissions, static_data, submission
from depository.requests.debits import authorised_debits
from depository.requests.declarations import Action
from depository.requests.field_input import read_values
from depository.requests.kinds import DISCARDED, UNSIGNED, Kind, participant_of
from depository.requests.loading import load
from depository.requests.outcomes import Observer, StepOutcome, run_step

# Backing out commits a participant to nothing, so it needs no second signature.
ONE_SIGNATURE = ("cancel", "reject")


def _for_unsigned(name: str, label: StrOrPromise, *, awaited: bool) -> Action:
    def has_unsigned(request: Workflow) -> list[str]:
        return list(request.request.unsigned)

    return Action(name, label, has_unsigned, (), {}, None, "", None, awaited)


COUNTERSIGN = _for_unsigned("countersign", _("Countersign"), awaited=True)
DISCARD = _for_unsigned("discard", _("Discard"), awaited=False)


def actions_of(kind: type[Kind]) -> dict[str, Action]:
    return {COUNTERSIGN.name: COUNTERSIGN, DISCARD.name: DISCARD} | kind.actions


def available_actions(act: Act, request: Kind) -> list[Action]:
    """The actions that this actor could take now."""
    try:
        participant = permissions.require_signer(act)
    except Refusal:
        return []
    found = []
    for action in actions_of(type(request)).values():
        try:
            _require_open(act, request, action)
        except Refusal:
            continue
        if act.actor.party in request.request.unsigned and _needs_countersignature(
            act, request, action, participant
        ):
            continue
        if not callable(action.awaited) or act.actor.party in action.awaits(request):
            found.append(action)
    return found


def next_step(act: Act, request: Kind) -> Action | None:
    """The action that the request awaits from this actor. It is never a rejection."""
    offered = (
        one for one in available_actions(act, request) if one.awaited and one.name != "reject"
    )
    return next(offered, None)


def needs_countersignature(act: Act, request: Kind, action: Action) -> bool:
    """Whether this actor's signature would be only the first."""
    return _needs_countersignature(act, request, action, participant_of(act))


def perform_action(
    actor: Actor,
    at: datetime,
    request_id: int,
    name: str,
    texts: Mapping[str, str] | None = None,
    seen_version: int | None = None,
    observer: Observer | None = None,
    previewed: str = "",
) -> Request:
    """Take an action. With `seen_version`, it is refused if the request has changed since.

    A first signature stands for the digest `previewed`, or else for what the action would do now.
    """
    texts = texts or {}
    with operation(actor, at, sanitise_text(name), f"request:{request_id}") as act:
        row = unit_of_work.load(Request, [request_id]).get(request_id)
        if not row:
            raise Unknown("There is no such request.")
        request = load(row)
        action = action_named(type(request), name)
        values = read_values(action.takes.values(), texts, request)
        request.require_whole_sums(action.takes.values(), values)
        participant = permissions.require_signer(act)
        _require_open(act, request, action)
        if seen_version not in (None, row.version):
            raise NotAllowed("The request changed while you were looking. Read it again first.")

        approval = pending_approvals.find(row, actor.party)
        if action is DISCARD:
            step = partial(run_step, act, request, partial(_discard, act, request), name)
        elif approval and action is COUNTERSIGN:
            step = partial(_countersign, act, request, approval, participant)
        elif not _needs_countersignature(act, request, action, participant):
            if not observer:
                _perform(act, request, action, values)
                return unit_of_work.get(Request, row.pk)
            step, approval = partial(_perform_with_outcome, act, request, action, values), None
        elif approval:
            # A colleague who takes the very same step is the second person.
            if approval.action != name or _entered_values(request, approval) != values:
                raise NotAllowed(
                    "Another action is awaiting a second signature. Countersign or discard it "
                    "first."
                )
            _require_second_signer(act, request, COUNTERSIGN)
            step = partial(_countersign, act, request, approval, participant)
        else:
            digest = previewed or _dry_run_action(act, row, action, values).digest
            _sign_first(act, request, action, texts, digest)
            return row
        summary, outcome = _describe(request, actor.party, action, texts), step()
        if approval:  # A second signature covers only the entry that it countersigns.
            entered = [approval.action, approval.action_values, outcome.digest]
            outcome = outcome._replace(digest=effects.digest(entered))
        if observer:
            observer(outcome._replace(summary=summary))
    return unit_of_work.get(Request, row.pk)


def _sign_first(
    act: Act, request: Kind, action: Action, texts: Mapping[str, str], digest: str
) -> None:
    row = request.request
    approval = PendingApproval(
        party=act.actor.party,
        entered_by_id=act.actor.user_id,
        generation=permissions.signer_generation(act),
        digest=digest,
        action=action.name,
        action_values=dict(texts),
        request_values=request.serialise(),
        request_status="" if action.in_any_status else row.status,
    )
    pending_approvals.add(row, approval)
    request.save(act)
    note = msg("{action}: awaiting a second signature", action=action.label)
    act.audit(row.subject, note)
    text = msg(
        "{title} {reference}: {outcome}", title=request.title, reference=row.reference, outcome=note
    )
    notify(act, {act.actor.party} - {CSD}, text, row.link)


def _discard(act: Act, request: Kind) -> None:
    pending_approvals.remove(request.request, act.actor.party)
    if request.status == UNSIGNED:
        request.discarded(act)
        request.set_status(act, DISCARDED)
    else:
        request.add_note(act, msg("The action that was awaiting a second signature is discarded."))


def preview_blocks(
    act: Act, request: Kind, action: Action, texts: Mapping[str, str]
) -> Sequence[Block]:
    """The facts and calculations behind an action.

    A countersignature shows those of what it signs.
    """
    if action is COUNTERSIGN:
        approval = pending_approvals.find(request.request, act.actor.party)
        if not (approval and approval.action):
            return request.preview_details(act)
        action, texts = request.actions[approval.action], approval.action_values
    if not action.preview_details:
        return ()
    return action.preview_details(
        request, act, **read_values(action.takes.values(), texts, request)
    )


def _describe(request: Kind, party: str, action: Action, texts: Mapping[str, str]) -> Message:
    step = action_awaiting_signature(request, party) if action in (COUNTERSIGN, DISCARD) else None
    return msg(
        "{action}: {summary} {values}",
        action=action.label,
        summary=request.signing_summary(),
        values=step or list(texts.values()),
    )


def require_first_signer(act: Act, approval: PendingApproval) -> None:
    signer = approval.entered_by_id
    if user := permissions.lapsed_signer(act, signer):
        raise NotAllowed(
            "{username} entered this, and is no longer authorised. Discard it, and enter it again "
            "if it is still wanted.",
            username=user.username,
        )
    if signer and approval.generation != permissions.generation_of(signer):
        raise NotAllowed(
            "The access of the person who entered it has changed since. Discard it, and enter it "
            "again if it is still wanted."
        )


def action_awaiting_signature(request: Kind, party: str) -> Message | None:
    """The action, with its values, that a party's second signature would carry out."""
    approval = pending_approvals.find(request.request, party)
    if not (approval and approval.action):
        return None
    action = request.actions[approval.action]
    labels = labels_of(action.takes.values())
    return msg(
        "“{action}” is awaiting a second signature. {values}",
        action=action.label,
        values=[
            msg("{label}: {text}", label=labels.get(column, column), text=text)
            for column, text in approval.action_values.items()
            if text
        ],
    )


def signer_warning(act: Act, row: Request) -> str:
    """What the next signer should know about the people who signed before."""
    if approval := pending_approvals.find(row, act.actor.party):
        try:
            require_first_signer(act, approval)
        except Refusal as refusal:
            return str(refusal)
    if not (row.waiting_on and act.actor.sees(row.sender)):
        return ""
    if user := permissions.lapsed_signer(act, row.entered_by_id):
        text = msg("{username} entered this, and is no longer authorised.", username=user.username)
        return str(text)
    return ""


def action_named(kind: type[Kind], name: str) -> Action:
    if name not in actions_of(kind):
        raise Invalid(
            "“{name}” is not an action on this request. Its actions are: {names}.",
            field="action",
            name=sanitise_text(name),
            names=list(actions_of(kind)),
        )
    return actions_of(kind)[name]


def _require_open(act: Act, request: Kind, action: Action) -> None:
    actor, row = act.actor, request.request
    if action in (COUNTERSIGN, DISCARD):
        _require_second_signer(act, request, action)
        return
    _require_party(act, request, action)
    if action.name == "approve" and row.sender == CSD and _is_same(actor, row.entered_by_id):
        raise Forbidden("You cannot approve your own entry. Ask a colleague.")
    _require_possible(act, request, action)


def _require_party(act: Act, request: Kind, action: Action) -> None:
    if act.actor.party not in action.parties(request) or act.actor.role == Role.EXCHANGE:
        raise Forbidden("“{action}” is for another party to do.", action=action.label)


def _require_possible(act: Act, request: Kind, action: Action) -> None:
    if (deadline := action.deadline(request, act)) and act.as_of >= deadline:
        raise TooLate(
            "“{action}” was possible until {deadline} ({rule}).",
            action=action.label,
            deadline=deadline,
            rule=cite_rule(action.rule),
        )
    if not action.applies(request, act):
        status = label_for(request.status)
        raise NotAllowed(
            "“{action}” is not possible now; the request is {status}.",
            action=action.label,
            status=msg("{text} ({rule})", text=status, rule=cite_rule(action.rule))
            if action.rule
            else status,
        )


def _require_second_signer(act: Act, request: Kind, action: Action) -> None:
    actor = act.actor
    if actor.role == Role.EXCHANGE or not actor.sees(*request.request.parties):
        raise Forbidden("“{action}” is for another party to do.", action=action.label)
    if not (approval := pending_approvals.find(request.request, actor.party)):
        raise NotAllowed("Nothing here awaits your signature.")
    is_own = _is_same(actor, approval.entered_by_id)
    if action is DISCARD and is_own:
        return
    if is_own:
        raise Forbidden("You cannot approve your own entry. Ask a colleague.")
    if not actor.may_countersign:
        raise Forbidden("Only an authoriser can countersign.")
    if actor.party == CSD and request.needs_supervisor() and actor.role != Role.SUPERVISOR:
        raise Forbidden("Only a supervisor can countersign this.")
    if action is COUNTERSIGN:
        require_first_signer(act, approval)


def _needs_countersignature(
    act: Act, request: Kind, action: Action, participant: Participant | None
) -> bool:
    if action in (COUNTERSIGN, DISCARD) or (participant and action.name in ONE_SIGNATURE):
        return False
    if request.ends_access(act, action.name):
        return False
    return permissions.needs_countersignature(
        act, participant, if_staff=action.needs_four_eyes(request)
    )


def _entered_values(request: Kind, approval: PendingApproval) -> dict[str, Any]:
    fields = request.actions[approval.action].takes.values()
    return read_values(fields, approval.action_values, request)


def _dry_run_action(
    act: Act, row: Request, action: Action, values: Mapping[str, Any]
) -> StepOutcome:
    """Try the action now, so that its first signer, and not the second, learns that
    it would fail.
    """
    with rolled_back():
        return _perform_with_outcome(
            act.countersigned(), load(unit_of_work.get(Request, row.pk)), action, values
        )


def _perform_with_outcome(
    act: Act, request: Kind, action: Action, values: Mapping[str, Any]
) -> StepOutcome:
    step = partial(_perform, act, request, action, values)
    state = [
        _signed_for(request, request.serialise()),
        action.in_any_status or request.status,
        [move[:4] for move in request.movements_for(act, action.name)],
    ]
    return run_step(act, request, step, action.name, state)


def _signed_for(request: Kind, written: Mapping[str, str]) -> dict[str, str]:
    progress = {field.column for field in request.fields.values() if field.is_progress}
    return {column: text for column, text in written.items() if column not in progress}


def _perform(act: Act, request: Kind, action: Action, values: Mapping[str, Any]) -> None:
    static_data.require_unreserved(act, request)
    debits = action.debits(request, act, **values) if action.debits else ()
    unit_of_work.require_current().changes += 1
    approval = pending_approvals.find(request.request, act.actor.party)
    if approval and approval.action == action.name:
        pending_approvals.remove(request.request, approval.party)
    with authorised_debits(act, request, debits):
        getattr(request, action.name)(act, **values)


def _is_same(actor: Actor, user_id: int | None) -> bool:
    return user_id is not None and actor.user_id == user_id


def _countersign(
    act: Act, request: Kind, approval: PendingApproval, participant: Participant | None
) -> StepOutcome:
    pending_approvals.remove(request.request, approval.party)
    act.actor = replace(act.actor, countersigned=True)
    changed = NotAllowed(
        "Its figures have changed since it was entered. Discard it and start again."
    )
    if approval.action:
        action, values = request.actions[approval.action], _entered_values(request, approval)
        _require_party(act, request, action)
        _require_possible(act, request, action)
        if _signed_for(request, approval.request_values) != _signed_for(
            request, request.serialise()
        ):
            raise changed
        outcome = _perform_with_outcome(act, request, action, values)
    else:
        outcome = submission.begin_countersigned(act, request, participant)
    if approval.digest not in (None, outcome.digest) and not request.is_duplicate:
        raise changed
    return outcome
