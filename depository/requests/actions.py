"""Acting on a stored request, with a second signature where one is due."""

from collections.abc import Mapping
from datetime import datetime

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.actors import CSD, Actor, Role
from core.acts import Act, operation
from core.fields import quotable
from core.phrases import say, word
from core.refusals import Forbidden, Invalid, NotAllowed, Refusal, TooLate, Unknown
from depository.models import Participant, Request
from depository.requests import intake, rights
from depository.requests.kinds import DISCARDED, UNSIGNED, Action, Kind, load
from depository.requests.reading import read_values

# Backing out commits a participant to nothing, so it needs no second signature.
ONE_SIGNATURE = ("cancel", "reject")


def _for_unsigned(name: str, label: StrOrPromise, *, awaited: bool) -> Action:
    def has_unsigned(request: Kind) -> list[str]:
        return list(request.request.unsigned)

    return Action(name, label, has_unsigned, (), {}, None, "", None, awaited)


COUNTERSIGN = _for_unsigned("countersign", _("Countersign"), awaited=True)
DISCARD = _for_unsigned("discard", _("Discard"), awaited=False)


def actions_of(kind: type[Kind]) -> dict[str, Action]:
    return {COUNTERSIGN.name: COUNTERSIGN, DISCARD.name: DISCARD} | kind.actions


def open_to(act: Act, request: Kind) -> list[Action]:
    """The actions that this actor could take now."""
    try:
        rights.require_signer(act)
    except Refusal:
        return []
    found = []
    for action in actions_of(type(request)).values():
        try:
            _require_open(act, request, action)
        except Refusal:
            continue
        if not callable(action.awaited) or act.actor.party in action.awaits(request):
            found.append(action)
    return found


def next_step(act: Act, row: Request) -> StrOrPromise | None:
    """The name of what the request waits for this actor to do."""
    return next((one.label for one in open_to(act, load(row)) if one.awaited), None)


def take(
    actor: Actor,
    at: datetime,
    request_id: int,
    name: str,
    texts: Mapping[str, str] | None = None,
    seen_version: int | None = None,
) -> Request:
    """Take an action. With `seen_version`, it is refused if the request has changed since."""
    with operation(actor, at, quotable(name), f"request:{request_id}") as act:
        row = Request.objects.filter(pk=request_id).first()
        if not row:
            raise Unknown("There is no such request.")
        request = load(row)
        action = action_named(type(request), name)
        values = read_values(action.takes.values(), texts or {})
        participant = rights.require_signer(act)
        _require_open(act, request, action)
        if seen_version not in (None, row.version):
            raise NotAllowed("The request changed while you were looking. Read it again first.")

        if action is COUNTERSIGN:
            _countersign(act, request, participant)
        elif action is DISCARD:
            del row.unsigned[actor.party]
            if row.status == UNSIGNED:
                request.discarded(act)
                request.move(act, DISCARDED)
            else:
                request.tell(act, say("What awaited a second person is discarded."))
        elif name not in ONE_SIGNATURE and rights.needs_second(
            act, participant, if_staff=action.four_eyes
        ):
            row.unsigned[actor.party] = {
                "user": actor.user_id,
                "action": name,
                "texts": dict(texts or {}),
                "shown": request.written(),
            }
            request.save(act)
            act.record(row.subject, say("{action}: awaits a second person", action=action.label))
        else:
            getattr(request, name)(act, **values)
    row.refresh_from_db()
    return row


def action_named(kind: type[Kind], name: str) -> Action:
    if name not in actions_of(kind):
        raise Invalid(
            "“{name}” is not an action on this request. Its actions are: {names}.",
            field="action",
            name=quotable(name),
            names=list(actions_of(kind)),
        )
    return actions_of(kind)[name]


def _require_open(act: Act, request: Kind, action: Action) -> None:
    actor, row = act.actor, request.request
    if action in (COUNTERSIGN, DISCARD):
        _require_second_signer(act, request, action)
        return
    if actor.party not in action.parties(request) or actor.role == Role.EXCHANGE:
        raise Forbidden("“{action}” is another party's step.", action=action.label)
    if action.name == "approve" and row.sender == CSD and _is_same(actor, row.entered_by_id):
        raise Forbidden("Nobody approves their own entry. Ask a colleague.")
    if (deadline := action.deadline(request, act)) and act.as_of >= deadline:
        raise TooLate(
            "“{action}” was possible until {deadline} ({rule}).",
            action=action.label,
            deadline=deadline,
            rule=action.rule,
        )
    if not action.applies(request, act):
        raise NotAllowed(
            "“{action}” is not possible now; the request is {status}{rule}.",
            action=action.label,
            status=word(row.status),
            rule=f" ({action.rule})" if action.rule else "",
        )


def _require_second_signer(act: Act, request: Kind, action: Action) -> None:
    actor = act.actor
    if actor.role == Role.EXCHANGE or not actor.sees(*request.request.parties):
        raise Forbidden("“{action}” is another party's step.", action=action.label)
    entry = request.request.unsigned.get(actor.party)
    if not entry:
        raise NotAllowed("Nothing here awaits your signature.")
    is_own = _is_same(actor, entry["user"])
    if action is DISCARD and is_own:
        return
    if is_own:
        raise Forbidden("Nobody approves their own entry. Ask a colleague.")
    if not actor.may_countersign:
        raise Forbidden("Only an authoriser can countersign.")
    if actor.party == CSD and request.needs_supervisor() and actor.role != Role.SUPERVISOR:
        raise Forbidden("Only a supervisor can countersign this.")


def _is_same(actor: Actor, user_id: int | None) -> bool:
    return user_id is not None and actor.user_id == user_id


def _countersign(act: Act, request: Kind, participant: Participant | None) -> None:
    entry = request.request.unsigned.pop(act.actor.party)
    changed = NotAllowed(
        "Its figures have changed since it was entered. Discard it and start again."
    )
    if name := entry.get("action"):
        action = request.actions[name]
        _require_open(act, request, action)
        if entry["shown"] != request.written():
            raise changed
        getattr(request, name)(act, **read_values(action.takes.values(), entry["texts"]))
        return
    intake.check_again(act, request, participant)
    if entry["shown"] != intake.outlook(act, request):
        raise changed
    request.start(act)
