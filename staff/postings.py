"""A posting's page: its cause, and who entered and who signed all that led to it."""

from datetime import datetime

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core.actors import TIMETABLE
from core.models import AuditRecord
from core.phrases import Phrase, Words, say, word
from core.sheets import Facts, Link, Sheet, Table
from depository.models import Request
from depository.requests.kinds import KINDS
from gateway import tracing
from gateway.file_kinds import title_of
from gateway.models import Upload
from ledger.journal import sized
from ledger.models import Posting
from pages.frame.responses import show_sheet
from pages.frame.visit import Visit
from pages.subjects.requests import NOT_PEOPLE

# These are in a request's history, and are nobody's signature.
NO_SIGNATURES = ("attach", "discard")


def page(visit: Visit, number: int) -> HttpResponse:
    one = get_object_or_404(Posting, pk=number)
    entry, found = one.entry, tracing.trace(one)
    facts: list[tuple[Words, object]] = [
        (_("Time"), entry.at),
        (_("Cause"), word(entry.cause)),
        (_("Reference"), found.causes or one.reference or entry.reference),
        (_("From"), one.source),
        (_("To"), one.destination),
        (_("Asset"), one.asset),
        (_("Quantity"), sized(one.asset, one.quantity)),
        (_("Booked by"), NOT_PEOPLE.get(entry.actor, entry.actor)),
        (_("The journal's hash"), entry.hash),
    ]
    rows = [
        *(_of_request(request, entry.at) for request in found.requests),
        *map(_of_upload, Upload.objects.filter(pk__in=found.uploads).order_by("pk")),
        *(
            ("", _("Rows sent without a file"), "", NOT_PEOPLE.get(name, name), "")
            for name in sorted(found.senders)
        ),
    ]
    columns = [_("Reference"), _("Kind"), _("Received"), _("Entered by"), _("Signed by")]
    blocks = (
        Facts("", [(label, value) for label, value in facts if value]),
        Table(_("Who entered it, and who signed"), columns, rows, _("None.")),
    )
    return show_sheet(visit, Sheet(say("Posting of entry {number}", number=entry.pk), blocks))


def cause(visit: Visit, number: int) -> HttpResponse:
    """So that the journal can link each row to its cause without looking for it."""
    causes = tracing.trace(get_object_or_404(Posting, pk=number)).causes
    return visit.go(causes[0] if len(causes) == 1 else Link("", "posting", number))


def _of_request(one: Request, until: datetime) -> tuple[object, ...]:
    return one.link, KINDS[one.kind].title, one.received_at, *_people([one], until)


def _of_upload(one: Upload) -> tuple[object, ...]:
    entered_by, signers = _people(list(tracing.signatures_of(one)))
    kind = say("{values}", values=[_("Uploaded file"), title_of(one.kind)])
    return one.link, kind, one.received_at, entered_by or one.user.username, signers


def _people(
    requests: list[Request], until: datetime | None = None
) -> tuple[Phrase | None, list[Phrase]]:
    """Who came first in their history, and everyone else who has taken a step."""
    records = AuditRecord.of_deeds().filter(subject__in=[one.subject for one in requests])
    if until:
        records = records.filter(at__lte=until)
    steps = records.exclude(operation__in=NO_SIGNATURES).order_by("pk")
    people = list(dict.fromkeys(steps.values_list("actor", "party")))
    if not people:
        return None, []
    signers = [_named(*one) for one in people[1:] if one[0] != TIMETABLE.name]
    return _named(*people[0]), signers


def _named(who: str, party: str) -> Phrase:
    return say("{who} ({party})", who=NOT_PEOPLE.get(who, who), party=party)
