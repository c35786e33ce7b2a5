"""The public form for applying to become a participant (form CSD-PAF). It needs no sign-in."""

from contextlib import suppress
from ipaddress import IPv6Address, ip_address, ip_network

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import APPLICANT
from core.acts import Act
from core.calendar import DAY
from core.documents import Note
from core.messages import msg
from core.models import AuditRecord
from core.refusals import NotAllowed, Refusal
from depository.models import Request
from depository.requests import submission
from depository.requests.attachments import AttachedFile
from depository.requests.kinds import PENDING
from depository.users.email_identity import canonical_address
from operations.kinds.admission import Application
from web.common.page_context import PageContext
from web.common.views.new_requests import form_for

# How many applications one sender may send in a day, or have pending. Others are not affected.
MOST_FROM_ONE_SENDER = 5


def apply(request: HttpRequest) -> HttpResponse:
    ctx = PageContext(request, APPLICANT, "portal", "portal/public.html")
    form = form_for(ctx, Application)
    if form.is_bound and form.is_valid():
        # Applicants' references share a namespace with the depository's, so they get a prefix.
        texts = form.texts() | {"reference": f"PAF-{form.cleaned_data['reference'][:20]}"}
        try:
            row = _submit(_network_of(request), texts, form.attached())
        except Refusal as refusal:
            form.refuse(refusal)
        else:
            text = msg(
                "Your application {reference} is received. The answer will come by e-mail.",
                reference=row.reference,
            )
            return ctx.page(
                "pages/document.html", _("Thank you"), blocks=[Note(text)], no_downloads=True
            )
    if "reference" not in form.errors:  # On an error, the applicant must see the field.
        form.fields["reference"].widget = forms.HiddenInput()
    return ctx.page("pages/form.html", Application.title, form=form, guidance=Application.guidance)


def _submit(network: str | None, texts: dict[str, str], documents: list[AttachedFile]) -> Request:
    """Submit within the sender's limit.

    A sender is its network or, if that is hidden, its e-mail.
    """
    now, subject = site.now(), f"network:{network or canonical_address(texts['email'])}"[:200]
    earlier = AuditRecord.trusted().filter(subject=subject)
    references = [record.note.values["text"] for record in earlier if record.note]
    waiting = Application.stored(PENDING).filter(reference__any=references)
    if max(earlier.filter(at__gt=now - DAY).count(), waiting.count()) >= MOST_FROM_ONE_SENDER:
        raise NotAllowed("Too many applications are waiting. Contact the depository.")
    row, is_duplicate = submission.submit(APPLICANT, now, Application, texts, documents)
    if not is_duplicate:
        Act.of(APPLICANT, now, name="apply").audit(subject, msg("{text}", text=row.reference))
    return row


def _network_of(request: HttpRequest) -> str | None:
    """The caller's network, or None.

    Only the last forwarded address is the proxy's, and trusted.
    """
    header = "HTTP_X_FORWARDED_FOR" if settings.BEHIND_PROXY else "REMOTE_ADDR"
    with suppress(ValueError):
        address = ip_address(request.META.get(header, "").rpartition(",")[2].strip())
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        if not address.is_loopback:
            return str(ip_network((address, min(64, address.max_prefixlen)), strict=False))
    return None
