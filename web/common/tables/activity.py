"""Lists of requests, corporate actions, notices, files, holidays and the audit trail."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import F, Lookup, Q
from django.db.models.sql.compiler import SQLCompiler
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import DAY_KINDS
from core.database import execute
from core.documents import Badge, Link, Named
from core.messages import Translatable, label_for
from core.models import AuditRecord, DeclaredDay
from core.refusals import CODES
from depository.kinds.market_rules import DAY_KIND
from depository.models import Request
from depository.models.requests import REQUEST_GRAMS
from depository.notifications import inbox
from depository.requests.kinds import CANCELLED, COMPLETED, KINDS, LAPSED, REJECTED, UNSIGNED
from gateway.models import Dispatch, Upload
from gateway.uploads.file_kinds import title_of
from web.common import list_search, notice_search
from web.common.listing import (
    ALL,
    DATE,
    TEXT,
    Listing,
    Tab,
    choice_column,
    computed_column,
    field_column,
    file_only,
    named_column,
    number_column,
    page_only,
    party_filter,
    status_column,
)
from web.common.operation_names import actor_label, operation_label, operation_names
from web.common.views import corporate_actions

# A skip scan of the index, since DISTINCT would read every request.
STATUSES_IN_USE = """
    WITH RECURSIVE used (status) AS (
        SELECT min(status COLLATE "C") FROM depository_request
        UNION ALL
        SELECT (
            SELECT min(status COLLATE "C") FROM depository_request
            WHERE status COLLATE "C" > used.status
        ) FROM used WHERE status IS NOT NULL
    )
    SELECT status FROM used WHERE status IS NOT NULL
"""


@ArrayField.register_lookup
class Has(Lookup):
    """`codes__has="A"`: an array `contains` lookup for the single code that a filter gives."""

    lookup_name = "has"
    prepare_rhs = False

    def as_sql(self, compiler: SQLCompiler, connection: BaseDatabaseWrapper) -> tuple[str, Any]:
        column, values = self.process_lhs(compiler, connection)
        return f"{column} @> %s::varchar[]", (*values, [self.rhs])


def kinds_by_title() -> list[tuple[str, Translatable]]:
    return sorted(
        ((name, kind.title) for name, kind in KINDS.items()), key=lambda pair: str(pair[1])
    )


def request_badge(row: Request) -> Badge:
    return Badge(KINDS[row.kind].shown_status(row.status))


def _mark_as_read(act: Act, shown: list[Any]) -> dict[str, object]:
    """Mark the shown notices as read. They are already loaded, so they still appear as new."""
    inbox.mark_read(act.actor, [one.pk for one in shown if one.is_new])
    return {"newest_unread": inbox.unread(act.actor).values_list("pk", flat=True).last()}


def _statuses() -> list[tuple[str, Translatable]]:
    codes: set[str] = {UNSIGNED, COMPLETED, REJECTED, CANCELLED, LAPSED}
    codes.update(*(kind.open_statuses for kind in KINDS.values()), *execute(STATUSES_IN_USE))
    return sorted(((code, label_for(code)) for code in codes), key=lambda pair: str(pair[1]))


def _by_new_client(_act: Act, words: Sequence[str]) -> Q:
    """Until its account is opened, a client is named only in the request."""
    return Q(is_open=True) & list_search.contains_words(words, ["data__holder", "data__nin"])


REQUEST_SECURITY = computed_column(
    "isin", _("Security"), lambda row: Named.of("product", row.data.get("isin", "")), has_names=True
)
REQUEST_SEARCH: list[list_search.SearchField] = [
    "reference__icontains",
    _by_new_client,
    list_search.by_product("data__isin"),
    list_search.by_account("accounts", is_array=True),
    list_search.by_participant("sender"),
    "sender__exact",
]
Listing(
    "requests",
    _("Requests"),
    lambda act: Request.seen_by(act.actor).alias(isin=F("data__isin")).order_by("-pk"),
    [
        computed_column("reference", _("Reference"), lambda row: row.link, "reference"),
        computed_column("kind", _("Kind"), lambda row: KINDS[row.kind].title, "kind"),
        named_column("sender", _("Sent by"), "participant"),
        *page_only(REQUEST_SECURITY),
        computed_column("summary", _("Details"), lambda row: row.described),
        field_column("received_at", _("Received")),
        *page_only(computed_column("status", _("Status"), request_badge, "status")),
        *file_only(status_column()),
        computed_column(
            "waiting_on",
            _("Waiting for"),
            lambda row: [Named.of("participant", party) for party in row.waiting_on],
        ),
        computed_column(
            "due_at", _("Due"), lambda row: row.due_at if row.waiting_on else None, "due_at"
        ),
    ],
    _("There are no requests yet. Start with “New request”."),
    search=REQUEST_SEARCH,
    grams=REQUEST_GRAMS,
    of_participant=lambda code: Q(parties__contains=[code]),
    filters={
        "kind__bytewise": (_("Kind"), kinds_by_title),
        "status__bytewise": (_("Status"), _statuses),
        "is_open": (_("Open or ended"), lambda: [("True", _("open")), ("False", _("ended"))]),
        "accounts__has": (_("Account"), TEXT),
        "isin": ("ISIN", TEXT),
        "received_at__date": (_("Received"), DATE),
    },
    tabs=lambda act: [
        ALL,
        Tab(_("In progress"), {"is_open": "True"}),
        Tab(_("Received today"), {"received_at": str(act.day)}),
        Tab(_("Rejected"), {"status": REJECTED}),
        Tab(_("Lapsed"), {"status": LAPSED}),
    ],
)
Listing(
    "corporate_actions",
    _("Corporate actions"),
    lambda act: corporate_actions.announced().order_by("-pk"),
    [
        computed_column("reference", _("Reference"), lambda row: row.link, "reference"),
        computed_column("kind", _("Kind"), lambda row: KINDS[row.kind].title, "kind"),
        REQUEST_SECURITY,
        computed_column("summary", _("Details"), lambda row: row.described),
        computed_column(
            "record_date", _("Record date"), lambda row: date.fromisoformat(row.data["record_date"])
        ),
        status_column(),
    ],
    _("No corporate action has been announced."),
    search=["reference__icontains", list_search.by_product("data__isin")],
    adds=["distributions", "redemptions", "reorganisations"],
)
Listing(
    "notices",
    _("Inbox"),
    lambda act: inbox.notices_for(act.actor).order_by("-pk"),
    [
        field_column("at", _("Received")),
        computed_column("text", _("Notice"), lambda one: one.link, has_names=True),
        computed_column("new", _("Status"), lambda one: Badge("new") if one.is_new else None),
    ],
    _("There are no notices."),
    search=[notice_search.by_words_shown],
    filters={"at__date": (_("Date"), DATE)},
    tabs=lambda act: [ALL, Tab(_("Today"), {"at": str(act.day)})],
    adds=["market_notices"],
    template="pages/inbox.html",
    on_shown=_mark_as_read,
)
Listing(
    "uploads",
    _("File imports"),
    lambda act: Upload.with_outcomes(Upload.seen_by(act.actor)).order_by("-pk"),
    [
        computed_column("file", _("File"), lambda one: one.link, "name"),
        field_column("kind", _("Kind"), wrap=title_of),
        named_column("party", _("Sent by"), "participant"),
        field_column("channel", _("Channel")),
        field_column("at", _("Received"), "received_at"),
        number_column("taken", _("Valid rows")),
        number_column("refused", _("Refused rows")),
        computed_column("status", _("Status"), lambda one: Badge(one.outcome), "status"),
    ],
    _("No file has been uploaded."),
    search=["name__icontains", list_search.by_choice("kind", kinds_by_title)],
    of_participant=party_filter("party"),
    filters={"status": (_("Status"), list_search.choices_in_use(Upload.objects.all(), "status"))},
)
Listing(
    "messages",
    _("SWIFT messages"),
    lambda act: Dispatch.seen_by(act.actor).defer("text").order_by("-pk"),
    [
        computed_column("file", _("File"), lambda one: Link(str(one), "mt_file", one.pk), "pk"),
        named_column("party", _("Participant"), "participant", staff_only=True),
        field_column("about", _("Subject")),
        field_column("at", _("Time")),
        number_column("count", _("Messages")),
    ],
    _(
        "There are no messages. They appear once ISO 15022 is chosen, or when a statement is "
        "requested."
    ),
    search=["about__icontains"],
    of_participant=party_filter("party"),
    filters={"type": ("MT", TEXT), "at__date": (_("Date"), DATE)},
    adds=["statement_requests", "preferences"],
)
Listing(
    "declared_days",
    _("Holidays"),
    lambda act: DeclaredDay.objects.order_by("-day"),
    [field_column("date", _("Date"), "day"), field_column("kind", _("Kind"), wrap=DAY_KIND.shown)],
    _("No holiday or extra working day has been added."),
    filters={"kind": (_("Kind"), lambda: [(one, str(DAY_KIND.shown(one))) for one in DAY_KINDS])},
    adds=["calendar"],
)
Listing(
    "audit",
    _("Audit trail"),
    lambda act: AuditRecord.objects.order_by("-pk"),
    [
        field_column("at", _("Time")),
        field_column("actor", _("By"), wrap=actor_label),
        named_column("party", _("Participant"), "participant"),
        field_column("operation", _("Operation"), wrap=operation_label),
        field_column("subject", _("Subject")),
        choice_column("refusal", _("Refusal")),
        computed_column("note", _("What happened"), lambda one: one.note),
    ],
    _("Nothing has happened yet."),
    search=[
        "actor__icontains",
        "operation__icontains",
        "subject__icontains",
        "detail__icontains",
        list_search.by_choice("operation", lambda: list(operation_names().items())),
    ],
    filters={
        "refusal": (_("Refusal"), CODES),
        "party": (_("Participant"), TEXT),
        "at__date": (_("Date"), DATE),
    },
    staff_only=True,
)
