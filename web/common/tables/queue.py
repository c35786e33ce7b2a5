"""The work queue's list: the requests that wait for a party, most urgent first."""

from collections.abc import Sequence
from typing import Any

from django.db.models import BooleanField, Case, Q, QuerySet, Value, When
from django.utils.translation import gettext_lazy as _

from cash.kinds.bank import SuspenseAllocation
from core.actors import CSD, Role
from core.acts import Act
from core.documents import Badge, Link
from core.messages import Translatable, as_lines
from depository.models import PendingApproval, Request
from depository.requests import actions, pending_approvals
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from web.common import list_search
from web.common.listing import (
    TEXT,
    Column,
    Listing,
    computed_column,
    named_column,
    page_only,
    status_column,
)
from web.common.tables.activity import REQUEST_SEARCH, REQUEST_SECURITY, kinds_by_title


def work_queue(act: Act) -> QuerySet[Any]:
    """The waiting requests, annotated with `mine` (the actor can act) and `to_countersign`."""

    def flag(condition: Q) -> Case:
        return Case(When(condition, then=True), default=False, output_field=BooleanField())

    return Request.waiting_for(act.actor.party).annotate(
        mine=flag(_actionable_filter(act)) if act.actor.may_write else Value(value=False),
        to_countersign=flag(Q(unsigned__contains=[act.actor.party])),
    )


def _actionable_filter(act: Act) -> Q:
    """Who may sign, as a query filter. It mirrors `actions`, which still decides each action."""
    actor = act.actor
    is_unsigned = Q(unsigned__contains=[actor.party])
    first_steps = ~is_unsigned & ~Q(sender=CSD, entered_by=actor.user_id or 0)
    if not actor.may_countersign:
        return first_steps
    own = PendingApproval.objects.filter(party=actor.party, entered_by=actor.user_id)
    barred = Q(pk__in=own.values("request"))
    if actor.role == Role.OPERATOR:
        barred |= Q(kind__in=[name for name, kind in KINDS.items() if kind.supervised])
        barred |= Q(kind=FileSignature.name, data__contains={"needs_a_supervisor": "yes"})
        barred |= Q(kind=SuspenseAllocation.name, data__contains={"treatment": "no_order"})
    return first_steps | (is_unsigned & ~barred)


def _due(row: Request, act: Act) -> object:
    return [row.due_at, Badge("overdue")] if row.due_at and row.due_at < act.at else row.due_at


def _details(row: Request, act: Act) -> object:
    request = load(row)
    return as_lines(
        request.signing_summary(),
        actions.action_awaiting_signature(request, act.actor.party),
        actions.signer_warning(act, row),
    )


def _next_step(row: Request, act: Act) -> object:
    step = actions.next_step(act, load(row))
    return Link(step.label, "request", row.pk) if step else _("For a colleague")


def _prefetch(_act: Act, rows: list[Request]) -> dict[str, Any]:
    pending_approvals.load_for(rows)
    return {}


def _file_named(_act: Act, words: Sequence[str]) -> Q:
    files = Upload.objects.filter(
        list_search.contains_words(words, ["name"]), status=Upload.UNSIGNED
    )
    return list_search.in_keys("data__upload", map(str, files.values_list("pk", flat=True)))


def _yes_or_no() -> list[tuple[str, Translatable]]:
    return [("True", _("yes")), ("False", _("no"))]


def _statuses() -> list[tuple[str, Translatable]]:
    codes = {"unsigned", *(code for kind in KINDS.values() for code in kind.open_statuses)}
    return sorted(((code, str(Badge(code))) for code in codes), key=lambda pair: str(pair[1]))


QUEUE = Listing(
    "queue",
    _("Work queue"),
    work_queue,
    [
        Column("due_at", _("Due"), _due, "due_at"),
        computed_column("reference", _("Reference"), lambda row: row.link, "reference"),
        computed_column("kind", _("Kind"), lambda row: KINDS[row.kind].title, "kind"),
        named_column("sender", _("Sent by"), "participant"),
        *page_only(REQUEST_SECURITY),
        Column("details", _("Details"), _details),
        status_column(),
        Column("next_step", _("Next step"), _next_step),
    ],
    _("Nothing is waiting for you."),
    search=[*REQUEST_SEARCH, _file_named, list_search.by_participant("data__participant")],
    # Until staff have countersigned their own entry, its participant is not among its parties.
    of_participant=lambda code: Q(parties__contains=[code]) | Q(data__participant=code),
    filters={
        "mine": (_("For me"), _yes_or_no),
        "to_countersign": (_("To countersign"), _yes_or_no),
        "kind": (_("Kind"), kinds_by_title),
        "status": (_("Status"), _statuses),
        "sender": (_("Sent by"), TEXT),
    },
    template="pages/queue.html",
    on_shown=_prefetch,
)
