"""The request that stands for a broker's file of clients' accounts, which staff approve or reject
as a whole (CSD Procedures 3.1.2).

Each row is still a request, which can be decided alone. See gateway/uploads/account_files.py.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

from django.db.models import Count, QuerySet
from django.db.models.fields.json import KT
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.documents import Block, Buttons, Facts, Link, Table
from core.fields import Quantity, Text
from core.messages import Message, Translatable, label_for, msg
from depository.account_opening import nominee_accounts
from depository.kinds.accounts import BulkNomineeOpening
from depository.kinds.register import second_nominee_account
from depository.models import Account, Participant, Request
from depository.models.statuses import RequestStatus
from depository.requests.declarations import action, sender, staff
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, REJECTED, Kind
from depository.requests.reviewed import ACCOUNTS, reason_field, reason_note
from gateway.fields import UploadField

RECEIVING, PROCESSING = RequestStatus.RECEIVING, RequestStatus.PROCESSING
CHECKED_AT_ONCE, FAULTS_SHOWN, CLIENTS_SHOWN = 10_000, 1000, 20


class AccountFile(Kind):
    name = "account_files"
    title = _("File of client accounts")
    group = ACCOUNTS
    form_code = BulkNomineeOpening.form_code
    service_days = BulkNomineeOpening.service_days
    internal = True
    allowed_while_suspended = True  # Each row is checked separately.
    read_before_approval = True
    open_statuses = (RECEIVING, PENDING, PROCESSING)

    upload = UploadField(_("File"))
    clients = Quantity(_("Clients"), zero=True).computed(0)
    # The final status of the file, which each of its rows also gets if it can.
    outcome = Text(_("Decision")).computed("")
    reason = Text(_("Reason")).computed("")

    def owner(self) -> str:
        return self.upload.party

    def summary(self) -> Message:
        return msg("{name}: {count} {count:row|rows}", name=self.upload.name, count=self.clients)

    def facts(self) -> list[tuple[Translatable, object]]:
        return [
            (_("File"), self.upload.link),
            *([(_("Reason"), self.reason)] if self.reason else []),
        ]

    def is_announced(self) -> bool:
        return bool(self.clients) and not self.request.is_open

    def start(self, act: Act) -> None:
        self.set_status(act, RECEIVING)

    @action(_("Approve"), by=staff, awaited=True)
    def approve(self, act: Act) -> None:
        unit_of_work.get(Participant, self.request.sender).require_active()
        self._decide(act, COMPLETED)

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self._decide(act, REJECTED, reason)

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self._decide(act, CANCELLED)

    def _decide(self, act: Act, outcome: str, reason: str = "") -> None:
        self.outcome, self.reason = outcome, reason
        self.set_status(act, PROCESSING, reason_note(reason))

    def undecided(self) -> QuerySet[Request]:
        return self.request.parts.filter(is_open=True).order_by("pk")

    def counts(self) -> dict[str, int]:
        """The number of the file's rows in each status."""
        return dict(
            self.request.parts.values_list("status").annotate(Count("pk")).order_by("status")
        )

    def explain(self, act: Act) -> Sequence[Block]:
        counts = self.counts()
        clashes = list(self._clashes()) if self.status == PENDING else []
        facts: list[tuple[Translatable, object]] = [
            (_("Clients"), sum(counts.values())),
            *((label_for(status), count) for status, count in counts.items()),
            (_("Duplicates (skipped)"), self.upload.repeats),
            (_("Refused rows"), self.upload.refused),
        ]
        if self.status == PENDING:
            facts.append((_("Accounts to be opened"), counts.get(PENDING, 0) - len(clashes)))
        faults = self.upload.faults.order_by("pk").values_list("line", "reference", "message")
        first = self.undecided().values_list("reference", KT("data__nin"), KT("data__holder"))
        tables = (
            Table(_("Exceptions, to be rejected"), [_("Reference"), _("Cause")], clashes),
            Table(
                _("Refused rows"),
                [_("Line"), _("Reference"), _("Cause")],
                list(faults[:FAULTS_SHOWN]),
            ),
            Table(
                _("First valid rows"),
                [_("Reference"), _("Client's NIN"), _("Client's name")],
                list(first[:CLIENTS_SHOWN]),
            ),
        )
        result = Link(_("Result file"), "upload_file", self.upload.pk, {"result": "csv"})
        return [Facts(_("Summary"), facts), Buttons([result]), *(t for t in tables if t.rows)]

    def _clashes(self) -> Iterator[tuple[str, Translatable]]:
        """The rows whose account code or client duplicates an account or an earlier row."""
        party = self.request.sender
        codes: set[str] = set()
        firsts: dict[str, str] = {}
        named = self.undecided().values_list("reference", KT("data__account"), KT("data__nin"))
        rows = named.iterator(CHECKED_AT_ONCE)
        while some := list(islice(rows, CHECKED_AT_ONCE)):
            taken = Account.objects.filter(pk__any=[code for _ref, code, _nin in some if code])
            codes.update(taken.values_list("pk", flat=True))
            existing = nominee_accounts((party, nin) for _ref, _code, nin in some)
            for reference, code, nin in some:
                if code and code in codes:
                    yield reference, msg("That code is taken. Choose another.")
                elif existing[party, nin]:
                    yield reference, second_nominee_account(nin, existing[party, nin]).phrase
                elif nin in firsts:
                    yield (
                        reference,
                        msg("The same client as in {reference}.", reference=firsts[nin]),
                    )
                else:
                    codes.add(code)
                    firsts[nin] = reference
