"""Who may send what, and when a second person must sign."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from core import unit_of_work
from core.actors import CSD, Actor, Role
from core.acts import Act
from core.refusals import Forbidden, NotAllowed
from depository.models import Participant, PowerOfAttorney, User
from depository.requests.declarations import Sender
from depository.requests.kinds import KINDS, Kind, participant_of


def sender_type(actor: Actor) -> Sender:
    if actor.role == Role.EXCHANGE:
        return Sender.EXCHANGE
    if actor.role == Role.APPLICANT:
        return Sender.APPLICANT
    return Sender.STAFF if actor.party == CSD else Sender.PARTICIPANT


def kinds_for(actor: Actor) -> list[type[Kind]]:
    return [
        kind
        for kind in KINDS.values()
        if actor.may_write and sender_type(actor) in kind.senders and not kind.internal
    ]


def is_offered(act: Act, kind: type[Kind]) -> bool:
    """Whether menus and lists lead to its form. They lead to none that could only be refused."""
    participant = participant_of(act)
    is_suspended = participant is not None and participant.status == Participant.SUSPENDED
    return kind.is_offered_to(act) and (kind.allowed_while_suspended or not is_suspended)


def require_signer(act: Act, *, needs_power: bool = True) -> Participant | None:
    """Refuse someone who may not sign for their party. Returns it, if it is a participant."""
    return unit_of_work.get_or_compute(
        User, (act.actor, act.day, needs_power), lambda: _require_signer(act, needs_power)
    )


def _require_signer(act: Act, needs_power: bool) -> Participant | None:
    if not act.actor.may_write:
        raise Forbidden("Your role is read-only. Ask a colleague who may submit.")
    require_unchanged_rights(act.actor)
    participant = participant_of(act)
    if participant and participant.status == Participant.TERMINATED:
        raise Forbidden("The participation of {code} has ended.", code=participant.code)
    if needs_power and participant and act.actor.user_id and not _holds_power(act.actor, act.day):
        raise Forbidden("You hold no current power of attorney (CSD-PoA, 2.3.1).")
    return participant


def require_unchanged_rights(actor: Actor) -> None:
    """The user's rights may have changed while the write waited for the lock."""
    role = Role.SUPERVISOR if actor.role == Role.EXCHANGE else actor.role
    if (
        actor.user_id
        and not User.objects.filter(pk=actor.user_id, is_active=True, role=role).exists()
    ):
        raise Forbidden("Your rights have changed. Sign in again.")


def require_sender(act: Act, kind: type[Kind], *, needs_power: bool = True) -> Participant | None:
    participant = require_signer(act, needs_power=needs_power)
    if sender_type(act.actor) not in kind.senders:
        raise Forbidden("You are not permitted to send “{title}”.", title=kind.title)
    return participant


def require_owner(participant: Participant | None, request: Kind) -> None:
    if participant and not request.may_be_sent_by(participant.code):
        raise Forbidden("{code} can send this only for itself.", code=participant.code)


@contextmanager
def figures_withheld(act: Act, suspended: Participant) -> Iterator[None]:
    """A refusal in this block may reveal a shortfall.

    Other parties learn only of the suspension.
    """
    try:
        yield
    except NotAllowed:
        if not act.actor.sees(suspended.code):
            suspended.require_active()
        raise


def needs_countersignature(act: Act, participant: Participant | None, *, if_staff: bool) -> bool:
    if act.actor.countersigned or act.actor.role == Role.EXCHANGE:
        return False
    return participant.four_eyes if participant else if_staff


def signer_generation(act: Act) -> int | None:
    """Stored with a first signature, which lapses when its user's generation changes."""
    return generation_of(act.actor.user_id) if act.actor.user_id else None


def generation_of(user_id: int) -> int:
    generations = User.objects.values_list("generation", flat=True)
    return unit_of_work.get_or_compute(
        User, ("generation", user_id), lambda: generations.get(pk=user_id)
    )


def lapsed_signer(act: Act, user_id: int | None) -> User | None:
    """The person who entered something, if they could no longer enter it."""
    return unit_of_work.get_or_compute(
        User, ("lapsed", user_id, act.day), lambda: _lapsed(act, user_id)
    )


def _lapsed(act: Act, user_id: int | None) -> User | None:
    if not user_id or not (user := User.objects.filter(pk=user_id).first()):
        return None
    return None if user.may_sign and _holds_power(user.actor, act.day) else user


def _holds_power(actor: Actor, day: date) -> bool:
    powers = PowerOfAttorney.objects.filter(user__participant=actor.party)
    current = {user for user, until in powers.values_list("user", "valid_until") if until >= day}
    return actor.user_id in current or not powers.exists()
