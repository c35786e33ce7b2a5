"""Mail the notices and invitations that have been committed.

Each is sent at least once. A message that fails becomes a Setback, and is retried from there.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from smtplib import SMTPDataError, SMTPRecipientsRefused
from textwrap import shorten
from typing import NamedTuple

from django.conf import settings
from django.core.mail import EmailMessage, get_connection
from django.core.mail.backends.base import BaseEmailBackend
from django.urls import reverse
from django.utils import translation
from django.utils.http import urlsafe_base64_encode

from core import site
from core.actors import CSD
from core.phrases import Phrase, say
from core.refusals import Invalid
from depository import setbacks
from depository.fields import Email
from depository.identity import password_links
from depository.models import Notice, Participant, Setback, User

BATCH = 200
Outbox = Setback.Outbox


class Letter(NamedTuple):
    """A notice, or a user's invitation, for one reader."""

    about: Notice | User
    address: str
    language: str


def send_mail() -> None:
    now, server = site.now(), get_connection()
    if setbacks.is_paused(now, Outbox.MAIL_SERVER):
        return
    # While the server is down, that is the one thing stuck, and all that is unsent waits.
    with setbacks.attempt(now, Outbox.MAIL_SERVER):
        try:
            for letter in _letters(now):
                server.open()
                _try(now, server, letter)
        finally:
            _hang_up(server)


def _letters(now: datetime) -> Iterator[Letter]:
    """An item is marked only once the caller has dealt with its letters and asks for more."""
    for notice in Notice.objects.filter(mailed=False).order_by("pk")[:BATCH]:
        yield from _letters_of(notice)
        Notice.objects.filter(pk=notice.pk).update(mailed=True)
    for user in User.objects.filter(awaits_invitation=True, is_active=True)[:BATCH]:
        Setback.objects.filter(outbox=Outbox.INVITATION, item=user.pk).delete()
        yield from _letters_of(user)
        User.objects.filter(pk=user.pk).update(awaits_invitation=False)
    failed = Setback.due(now).filter(outbox__in=(Outbox.MAIL, Outbox.INVITATION))
    for setback in failed.order_by("retry_at")[:BATCH]:
        model = Notice if setback.outbox == Outbox.MAIL else User
        about = model.objects.get(pk=setback.item)
        letters = _letters_of(about)
        if same := [letter for letter in letters if letter.address == setback.address]:
            yield from same
        else:  # The address is no longer a reader's, so it must get nothing.
            if letters and isinstance(about, User):
                User.objects.filter(pk=about.pk).update(awaits_invitation=True)
            setback.delete()


def _letters_of(about: Notice | User) -> list[Letter]:
    if isinstance(about, User):
        readers = {about.email: about.language} if about.is_active else {}
    else:
        readers = {about.address: "en"} if about.address else _readers(about.party)
    return [Letter(about, address, language) for address, language in readers.items() if address]


def _readers(party: str) -> dict[str, str]:
    people = User.objects.filter(participant_id=None if party == CSD else party, is_active=True)
    desk = Participant.objects.filter(pk=party).values_list("email", flat=True)
    return dict.fromkeys(desk, "en") | dict(people.values_list("email", "language"))


def _try(now: datetime, server: BaseEmailBackend, letter: Letter) -> None:
    about = letter.about
    if isinstance(about, Notice):
        outbox, subject = Outbox.MAIL, f"Notice {about.pk}"
    else:
        outbox, subject = Outbox.INVITATION, about.username
    with setbacks.attempt(now, outbox, about.pk, about.party, subject, letter.address):
        _send(server, _message(letter))


def _message(letter: Letter) -> EmailMessage:
    try:
        address = Email("").read_one(letter.address)
    except Invalid as refusal:
        raise setbacks.Undeliverable(str(refusal)) from None
    if isinstance(about := letter.about, User):
        subject, body = say("Set your password"), _invitation(about)
    else:
        subject = about.text
        body = say(
            "{text}\n\nReceived in Qoima at {at}, Astana time.\n{url}",
            text=about.text,
            at=about.at,
            url=settings.SITE_URL,
        )
    with translation.override(letter.language):
        # `shorten` folds line breaks, so that nobody's text can add a header.
        line = shorten(f"Qoima: {subject}", 120, placeholder="…")
        return EmailMessage(line, str(body), to=[address])


def _invitation(user: User) -> Phrase:
    arguments = (
        urlsafe_base64_encode(str(user.pk).encode()),
        password_links.make_token(user),
    )
    return say(
        "Your Qoima sign-in is {username}. Set its password within three days at:\n{url}",
        username=user.username,
        url=settings.SITE_URL + reverse("password_reset_confirm", args=arguments),
    )


def _send(server: BaseEmailBackend, message: EmailMessage) -> None:
    try:
        server.send_messages([message])
    except Exception as error:
        _hang_up(server)  # The conversation may be broken, and the next letter is not to blame.
        if isinstance(error, SMTPRecipientsRefused):
            [(code, _reply)] = error.recipients.values()
        else:
            code = error.smtp_code if isinstance(error, SMTPDataError) else 0
        if code >= 500:  # A permanent refusal (RFC 5321, 4.2.1).
            raise setbacks.Undeliverable(f"The mail server refused it: {error}") from error
        raise


def _hang_up(server: BaseEmailBackend) -> None:
    with suppress(OSError):
        server.close()
