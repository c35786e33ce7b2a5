"""Identifies a person by their mailbox, since whoever reads it can set the password."""

import unicodedata
from collections.abc import Iterable

from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.db.models import Q

from core.actors import CSD
from core.refusals import Duplicate
from depository.models import Participant, User

GMAIL = ("gmail.com", "googlemail.com")


class PasswordTokenGenerator(PasswordResetTokenGenerator):
    """The tokens of invitations and resets, which end with the user's generation."""

    def _make_hash_value(self, user: User, timestamp: int) -> str:
        return f"{super()._make_hash_value(user, timestamp)}:{user.generation}"


password_links = PasswordTokenGenerator()


def canonical_address(address: str) -> str:
    """The same text for all the usual spellings of one address."""
    visible = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", address)))
    name, _at, domain = visible.casefold().rpartition("@")
    # Quotes and backslashes only escape: "bo\ss" is boss (RFC 5322, 3.2.4).
    name = name.replace('"', "").replace("\\", "").partition("+")[0]
    return f"{name.replace('.', '')}@{GMAIL[0]}" if domain in GMAIL else f"{name}@{domain}"


def shares_mailbox(user: User) -> bool:
    """Whether another user who could sign with this one has the same mailbox.

    That means a colleague, or a member of staff and any participant's user.

    That is a colleague, or anyone across the counter between staff and participants.
    """
    others = User.objects.filter(is_active=True).exclude(pk=user.pk).exclude(email="")
    if user.participant_id:
        others = others.filter(Q(participant=user.participant_id) | Q(participant=None))
    return canonical_address(user.email) in map(
        canonical_address, others.values_list("email", flat=True)
    )


def require_own_mailbox(user: User, field: str = "email") -> None:
    if shares_mailbox(user):
        raise Duplicate(
            "Another user gets mail at {address}. Each person needs an address of their own.",
            field=field,
            address=user.email,
        )


def mail_recipients(party: str) -> dict[str, str]:
    """The addresses that get a party's notices at once, each with its language.

    A person has mail only from accepting the invitation until their access ends, and only if they
    want it. That holds even if the firm gave their address as its own.
    """
    people = User.objects.filter(participant_id=None if party == CSD else party)
    members = [user for user in people if user.is_working]
    barred = _mailboxes(people) - _mailboxes(members)
    barred |= _mailboxes(user for user in members if user.mail_choice not in ("", User.AT_ONCE))
    desk = Participant.objects.filter(pk=party).values_list("email", flat=True)
    readers = {address: "en" for address in desk if canonical_address(address) not in barred}
    return readers | {user.email: user.language for user in members if user.mail == User.AT_ONCE}


def _mailboxes(users: Iterable[User]) -> set[str]:
    return {canonical_address(user.email) for user in users}
