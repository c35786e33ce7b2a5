"""Who may send what, and when a second person must sign."""

from core.actors import CSD, Actor, Role
from core.acts import Act
from core.refusals import Forbidden
from depository.models import Participant, PowerOfAttorney
from depository.requests.kinds import KINDS, Kind, Sender, participant_of


def sends_as(actor: Actor) -> Sender:
    if actor.role == Role.EXCHANGE:
        return Sender.EXCHANGE
    if actor.role == Role.APPLICANT:
        return Sender.APPLICANT
    return Sender.STAFF if actor.party == CSD else Sender.PARTICIPANT


def kinds_for(actor: Actor) -> list[type[Kind]]:
    return [
        kind
        for kind in KINDS.values()
        if actor.may_write and sends_as(actor) in kind.senders and not kind.internal
    ]


def require_signer(act: Act) -> Participant | None:
    """Refuse someone who may not sign for their party. Returns it, if it is a participant."""
    if not act.actor.may_write:
        raise Forbidden("Your role can only read. Ask a colleague who may submit.")
    participant = participant_of(act)
    if participant and participant.status == Participant.TERMINATED:
        raise Forbidden("The participation of {code} has ended.", code=participant.code)
    if participant and act.actor.user_id:
        powers = PowerOfAttorney.objects.filter(user__participant=participant)
        own = powers.filter(user_id=act.actor.user_id, valid_until__gte=act.day)
        if powers.exists() and not own.exists():
            raise Forbidden("You hold no current power of attorney (CSD-PoA, 2.3.1).")
    return participant


def require_sender(act: Act, kind: type[Kind]) -> Participant | None:
    participant = require_signer(act)
    if sends_as(act.actor) not in kind.senders:
        raise Forbidden("“{title}” is not yours to send.", title=kind.title)
    return participant


def require_owner(participant: Participant | None, request: Kind) -> None:
    if participant and not request.may_be_sent_by(participant.code):
        raise Forbidden("{code} can send this only for itself.", code=participant.code)


def needs_second(act: Act, participant: Participant | None, *, if_staff: bool) -> bool:
    if act.actor.seconded or act.actor.role == Role.EXCHANGE:
        return False
    return participant.four_eyes if participant else if_staff
