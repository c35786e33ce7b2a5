"""Mail the notices and invitations that have been committed."""

import logging
from collections import defaultdict
from smtplib import SMTPDataError, SMTPRecipientsRefused
from textwrap import shorten

from django.conf import settings
from django.contrib.auth.tokens import default_token_generator
from django.core.mail import EmailMessage, get_connection
from django.core.mail.backends.base import BaseEmailBackend
from django.urls import reverse
from django.utils import translation
from django.utils.http import urlsafe_base64_encode

from core.actors import CSD
from core.phrases import Phrase, say
from depository.models import Notice, Participant, User

BATCH = 200
log = logging.getLogger(__name__)


def send_mail() -> None:
    """At least once: if the mail server is down, all that is unsent waits for the next run."""
    notices = list(Notice.objects.filter(mailed=False).order_by("pk")[:BATCH])
    invited = list(User.objects.filter(awaits_invitation=True, is_active=True)[:BATCH])
    if not notices and not invited:
        return
    with get_connection() as server:
        for notice in notices:
            body = say(
                "{text}\n\nReceived in Qoima at {at}, Astana time.\n{url}",
                text=notice.text,
                at=notice.at,
                url=settings.SITE_URL,
            )
            readers = {"en": [notice.address]} if notice.address else _addresses(notice.party)
            for language, addresses in readers.items():
                _send(server, language, addresses, notice.text, body)
            Notice.objects.filter(pk=notice.pk).update(mailed=True)
        for user in invited:
            _send(server, user.language, [user.email], say("Set your password"), _invitation(user))
            User.objects.filter(pk=user.pk).update(awaits_invitation=False)


def _addresses(party: str) -> dict[str, list[str]]:
    people = User.objects.filter(participant_id=None if party == CSD else party, is_active=True)
    languages = dict.fromkeys(
        Participant.objects.filter(pk=party).values_list("email", flat=True), "en"
    ) | dict(people.values_list("email", "language"))
    by_language = defaultdict(list)
    for address, language in languages.items():
        if address:
            by_language[language].append(address)
    return by_language


def _invitation(user: User) -> Phrase:
    arguments = (
        urlsafe_base64_encode(str(user.pk).encode()),
        default_token_generator.make_token(user),
    )
    return say(
        "Your Qoima sign-in is {username}. Set its password within three days at:\n{url}",
        username=user.username,
        url=settings.SITE_URL + reverse("password_reset_confirm", args=arguments),
    )


def _send(
    server: BaseEmailBackend, language: str, to: list[str], subject: Phrase, body: Phrase
) -> None:
    with translation.override(language):
        # `shorten` folds line breaks, so that nobody's text can add a header.
        line = shorten(f"Qoima: {subject}", 120, placeholder="…")
        message = EmailMessage(line, str(body), to=to, connection=server)
    try:
        message.send()
    except (SMTPRecipientsRefused, SMTPDataError) as error:
        # One bad address must not hold up everybody else's mail.
        log.warning("The mail server refused a message: %s", error)
