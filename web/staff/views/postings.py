"""A posting's page: its cause, and who entered and signed each request that led to it."""

from datetime import datetime

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core.actors import TIMETABLE
from core.documents import Document, Facts, Link, Table
from core.messages import Message, Translatable, label_for, msg
from core.models import AuditRecord
from depository.models import Request
from depository.requests.kinds import KINDS
from gateway import posting_origins
from gateway.models import Upload
from gateway.uploads.file_kinds import title_of
from ledger.book_types import named_asset, named_holder
from ledger.journal import display_quantity
from ledger.models import Posting
from web.common.operation_names import SYSTEM_ACTORS
from web.common.page_context import PageContext
from web.common.responses import render_document

# Operations in a request's history that are not signatures.
NO_SIGNATURES = ("attach", "discard")


def page(ctx: PageContext, number: int) -> HttpResponse:
    one = get_object_or_404(Posting, pk=number)
    entry, found = one.entry, posting_origins.trace_posting(one)
    facts: list[tuple[Translatable, object]] = [
        (_("Time"), entry.at),
        (_("Cause"), label_for(entry.cause)),
        (_("Reference"), found.causes or one.reference or entry.reference),
        (_("Source"), named_holder(one.source, one.asset)),
        (_("Destination"), named_holder(one.destination, one.asset)),
        (_("Asset"), named_asset(one.asset)),
        (_("Quantity"), display_quantity(one.asset, one.quantity)),
        (_("Booked by"), SYSTEM_ACTORS.get(entry.actor, entry.actor)),
        (_("Journal hash"), entry.hash),
    ]
    rows = [
        *(_of_request(request, entry.at) for request in found.requests),
        *map(_of_upload, Upload.objects.filter(pk__in=found.uploads).order_by("pk")),
        *(
            ("", _("Rows sent without a file"), "", SYSTEM_ACTORS.get(name, name), "")
            for name in sorted(found.senders)
        ),
    ]
    columns = [_("Reference"), _("Kind"), _("Received"), _("Entered by"), _("Signed by")]
    blocks = (
        Facts("", [(label, value) for label, value in facts if value]),
        Table(_("Who entered it, and who signed"), columns, rows, _("None.")),
    )
    return render_document(ctx, Document(msg("Posting of entry {number}", number=entry.pk), blocks))


def cause(ctx: PageContext, number: int) -> HttpResponse:
    """Redirect to a posting's cause, so that the journal can link each row without tracing it."""
    causes = posting_origins.trace_posting(get_object_or_404(Posting, pk=number)).causes
    return ctx.redirect(causes[0] if len(causes) == 1 else Link("", "posting", number))


def _of_request(one: Request, until: datetime) -> tuple[object, ...]:
    return one.link, KINDS[one.kind].title, one.received_at, *_people([one], until)


def _of_upload(one: Upload) -> tuple[object, ...]:
    entered_by, signers = _people(list(posting_origins.signatures_of(one)))
    kind = msg("{values}", values=[_("Uploaded file"), title_of(one.kind)])
    return one.link, kind, one.received_at, entered_by or one.user.username, signers


def _people(
    requests: list[Request], until: datetime | None = None
) -> tuple[Message | None, list[Message]]:
    """The first person in the requests' history, and everyone else who acted on them."""
    records = AuditRecord.trusted().filter(subject__in=[one.subject for one in requests])
    if until:
        records = records.filter(at__lte=until)
    steps = records.exclude(operation__in=NO_SIGNATURES).order_by("pk")
    people = list(dict.fromkeys(steps.values_list("actor", "party")))
    if not people:
        return None, []
    signers = [_named(*one) for one in people[1:] if one[0] != TIMETABLE.name]
    return _named(*people[0]), signers


def _named(who: str, party: str) -> Message:
    return msg("{who} ({party})", who=SYSTEM_ACTORS.get(who, who), party=party)
