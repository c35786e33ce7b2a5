"""Composes the subject and body of invitations and notice mails, in the active language."""

from collections.abc import Iterator
from typing import NamedTuple

from django.conf import settings
from django.db.models import Count, QuerySet
from django.urls import NoReverseMatch, reverse
from django.utils.http import urlsafe_base64_encode

from core.actors import CSD
from core.messages import Message, format_value, label_for, msg
from depository.models import Notice, Request, User
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from depository.users.email_identity import password_links

MOST_LISTED = 20


class MailText(NamedTuple):
    subject: Message
    body: str


def invitation_mail(user: User) -> MailText:
    arguments = (
        urlsafe_base64_encode(str(user.pk).encode()),
        password_links.make_token(user),
    )
    text = msg(
        "Your Qoima sign-in is {username}. Set its password within three days at:\n{url}",
        username=user.username,
        url=settings.SITE_URL + reverse("password_reset_confirm", args=arguments),
    )
    return MailText(msg("Set your password"), str(text))


def notices_mail(notices: QuerySet[Notice], *, is_digest: bool = False) -> MailText:
    """One mail for several notices to the same party."""
    last = notices.latest("pk")
    if last.address:  # Its reader may have no sign-in, so a link would be of no use.
        return MailText(last.text, "\n\n".join(str(one.text) for one in notices.order_by("pk")))
    count = notices.count()
    if count <= MOST_LISTED and not notices.exclude(route=last.route, key=last.key).exists():
        subject, paragraphs = last.text, list(_in_full(notices, last))
    else:
        # A file's own notice says most about it.
        lead = notices.filter(route="upload").order_by("pk").last() or last
        subject = msg("{count} {count:notice|notices}. {text}", count=count, text=lead.text)
        paragraphs = list(_in_brief(notices, lead, count))
    if is_digest:
        subject = msg("Your digest: {count} {count:notice|notices}.", count=count)
    footer = msg(
        "Received in Qoima at {at}, Astana time.\nChoose how you are mailed: {url}",
        at=last.at,
        url=_url(last.party, "mail"),
    )
    return MailText(subject, "\n\n".join([*paragraphs, str(footer)]))


def _in_full(notices: QuerySet[Notice], last: Notice) -> Iterator[str]:
    yield "\n".join(str(one.text) for one in notices.order_by("pk"))
    if row := _request_of(last):
        facts = [(msg("Sent by"), row.sender), *load(row).facts()]
        yield "\n".join(f"{label}: {format_value(value)}" for label, value in facts)
    yield _url(last.party, last.route, last.key)


def _in_brief(notices: QuerySet[Notice], lead: Notice, count: int) -> Iterator[str]:
    # Notices without a request come first, since the counts by status leave them out.
    others = notices.exclude(pk=lead.pk).select_related("request").order_by("pk")
    listed = [lead, *others.filter(request=None)[: MOST_LISTED - 1]]
    listed += others.exclude(request=None)[: MOST_LISTED - len(listed)]
    yield _item(lead)
    latest = notices.exclude(request=None).order_by("request_id", "-pk").distinct("request_id")
    outcomes = Notice.objects.filter(pk__in=latest.values("pk")).order_by("request__kind", "status")
    if counts := outcomes.values_list("request__kind", "status").annotate(Count("pk")):
        yield "\n".join(
            f"{KINDS[kind].title}, {label_for(KINDS[kind].shown_status(status))}: "
            f"{format_value(size)}"
            for kind, status, size in counts
        )
    yield from map(_item, listed[1:])
    if more := count - len(listed):
        inbox = _url(lead.party, "list", "notices")
        yield str(msg("More notices in your inbox: {count}.\n{url}", count=more, url=inbox))


def _item(notice: Notice) -> str:
    row = _request_of(notice)
    details = [row.described] if row else []
    return "\n".join(
        map(str, [notice.text, *details, _url(notice.party, notice.route, notice.key)])
    )


def _request_of(notice: Notice) -> Request | None:
    """The notice's request, if the reader may open its page."""
    if notice.route != "request":
        return None
    row = notice.request or Request.objects.get(pk=notice.key)
    return row if notice.party in (CSD, *row.parties) else None


def _url(party: str, route: str, key: str = "") -> str:
    area = "admin" if party == CSD else "portal"
    try:
        path = reverse(f"{area}:{route}", args=[key] if key else [])
    except NoReverseMatch:  # It has no page of its own on this reader's site.
        path = reverse(f"{area}:list", args=["notices"])
    return settings.SITE_URL + path
