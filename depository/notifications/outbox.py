"""Mail the notices, digests and invitations that have been committed.

Each is sent at least once. A message that fails becomes a DeliveryFailure, and is retried from
there.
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
from django.db.models import Min, QuerySet, Window
from django.db.models.functions import RowNumber
from django.utils import translation

from core import site
from core.actors import TIMETABLE
from core.acts import Act
from core.messages import msg
from core.models import AuditRecord
from core.refusals import Invalid
from depository.fields import Email
from depository.models import DeliveryFailure, Digest, Notice, User
from depository.notifications import delivery_failures, digests, mail_texts, notices
from depository.users.email_identity import mail_recipients

BATCH = 200
Outbox = DeliveryFailure.Outbox


MailSource = Notice | Digest | User
MODELS: dict[str, type[MailSource]] = {
    Outbox.MAIL: Notice,
    Outbox.DIGEST: Digest,
    Outbox.INVITATION: User,
}
SMTP = "django.core.mail.backends.smtp.EmailBackend"


class OutgoingMail(NamedTuple):
    """A mail to one reader: a bundle of notices (given by its last), a digest or an invitation."""

    about: MailSource
    address: str
    language: str
    # Where it is known, the number of the bundle's first notice, which shortens the search.
    start: int = 0


def has_server() -> bool:
    return settings.EMAIL_BACKEND == SMTP


def has_delivered() -> bool:
    """Whether the mail server that is now set has ever accepted a message."""
    return has_server() and AuditRecord.trusted().filter(subject=_server_name()).exists()


def _server_name() -> str:
    return f"mail_server:{settings.EMAIL_HOST}:{settings.EMAIL_PORT}"


def send_mail() -> None:
    now, server = site.now(), get_connection()
    if delivery_failures.is_paused(now, Outbox.MAIL_SERVER):
        return
    # While the server is down, one failure is recorded for the server, and all unsent mail waits.
    with delivery_failures.delivery_attempt(now, Outbox.MAIL_SERVER):
        try:
            for letter in _due_mails(now):
                server.open()
                _try(now, server, letter)
        finally:
            _close_connection(server)


def _due_mails(now: datetime) -> Iterator[OutgoingMail]:
    """An item is marked as mailed only once the caller has handled its mails and asks for more."""
    yield from _notice_mails()
    digests.create_due_digests(now)
    for digest in Digest.objects.filter(mailed=False).order_by("pk")[:BATCH]:
        yield from _mails_for(digest)
        Digest.objects.filter(pk=digest.pk).update(mailed=True)
    for user in _invited()[:BATCH]:
        DeliveryFailure.objects.filter(outbox=Outbox.INVITATION, item=user.pk).delete()
        yield from _mails_for(user)
        User.objects.filter(pk=user.pk).update(awaits_invitation=False)
    for failure in DeliveryFailure.due(now).filter(outbox__in=MODELS).order_by("retry_at")[:BATCH]:
        about = MODELS[failure.outbox].objects.get(pk=failure.item)
        wanted = _mails_for(about)
        if same := [letter for letter in wanted if letter.address == failure.address]:
            yield from same
        else:  # The address is no longer a reader's, so it must get nothing.
            if wanted and isinstance(about, User):
                User.objects.filter(pk=about.pk).update(awaits_invitation=True)
            failure.delete()


def _notice_mails() -> Iterator[OutgoingMail]:
    """Participants take turns, a mail each, so that one's flood delays nobody else's."""
    unmailed = Notice.objects.filter(mailed=False).order_by("pk")
    parties: list[str] = []
    for _turn in range(BATCH):
        if not (parties := parties or _latest_first(unmailed)):
            return
        if not (first := unmailed.filter(party=parties.pop()).first()):
            continue
        if first.bundle and notices.is_bundle_open(first.bundle):
            unmailed = unmailed.exclude(bundle=first.bundle)
            continue
        bundle = _bundled_with(first).filter(mailed=False)
        last = bundle.latest("pk")
        yield from (letter._replace(start=first.pk) for letter in _mails_for(last))
        bundle.filter(pk__lte=last.pk).update(mailed=True)


def _invited() -> QuerySet[User]:
    """Users who await an invitation, with participants taking turns."""
    turn = Window(RowNumber(), partition_by="participant", order_by="pk")
    return User.objects.filter(awaits_invitation=True, is_active=True).order_by(turn, "pk")


def _latest_first(unmailed: QuerySet[Notice]) -> list[str]:
    by_party = unmailed.values("party").annotate(first=Min("pk")).order_by("-first")
    return [one["party"] for one in by_party]


def _bundled_with(notice: Notice) -> QuerySet[Notice]:
    if not notice.bundle:
        return Notice.objects.filter(pk=notice.pk)
    return Notice.objects.filter(party=notice.party, address=notice.address, bundle=notice.bundle)


def _mails_for(about: MailSource) -> list[OutgoingMail]:
    if isinstance(about, Notice):
        readers = {about.address: "en"} if about.address else mail_recipients(about.party)
    else:
        user = about.user if isinstance(about, Digest) else about
        may_read = user.has_access if isinstance(about, Digest) else user.is_active
        readers = {user.email: user.language} if may_read else {}
    return [
        OutgoingMail(about, address, language) for address, language in readers.items() if address
    ]


def _try(now: datetime, server: BaseEmailBackend, letter: OutgoingMail) -> None:
    about = letter.about
    if isinstance(about, Notice):
        outbox, subject = Outbox.MAIL, f"Notice {about.pk}"
    elif isinstance(about, Digest):
        outbox, subject = Outbox.DIGEST, about.user.username
    else:
        outbox, subject = Outbox.INVITATION, about.username
    with delivery_failures.delivery_attempt(
        now, outbox, about.pk, about.party, subject, letter.address
    ):
        _send(server, _message(letter))
        if has_server() and not has_delivered():
            act = Act.of(TIMETABLE, now, name="send_mail")
            act.audit(_server_name(), msg("The mail server has accepted its first message."))


def _message(letter: OutgoingMail) -> EmailMessage:
    try:
        address = Email("").clean(letter.address)
    except Invalid as refusal:
        raise delivery_failures.Undeliverable(str(refusal)) from None
    with translation.override(letter.language):
        if isinstance(about := letter.about, User):
            subject, body = mail_texts.invitation_mail(about)
        elif isinstance(about, Digest):
            subject, body = mail_texts.notices_mail(about.notices, is_digest=True)
        else:
            bundle = _bundled_with(about).filter(pk__range=(letter.start, about.pk))
            subject, body = mail_texts.notices_mail(bundle)
        # `shorten` folds line breaks, so that nobody's text can add a header.
        return EmailMessage(shorten(f"Qoima: {subject}", 120, placeholder="…"), body, to=[address])


def _send(server: BaseEmailBackend, message: EmailMessage) -> None:
    try:
        server.send_messages([message])
    except Exception as error:
        _close_connection(
            server
        )  # The SMTP session may be broken, which must not fail the next mail.
        if isinstance(error, SMTPRecipientsRefused):
            [(code, _reply)] = error.recipients.values()
        else:
            code = error.smtp_code if isinstance(error, SMTPDataError) else 0
        if code >= 500:  # A permanent refusal (RFC 5321, 4.2.1).
            raise delivery_failures.Undeliverable(f"The mail server refused it: {error}") from error
        raise


def _close_connection(server: BaseEmailBackend) -> None:
    with suppress(OSError):
        server.close()
