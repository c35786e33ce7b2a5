"""Requests that put an uploaded file, or the exchange's API token, through maker-checker."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from cash.kinds.credits import CashCredit
from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.documents import Block, Facts
from core.fields import Flag
from core.messages import Message, Translatable, msg
from core.refusals import NotAllowed, TooLate
from depository.notifications import notices
from depository.requests.bulk import SameDayBulkKind
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, KINDS, Kind
from gateway.bank import file_summary
from gateway.fields import TokenField, UploadField
from gateway.models import Upload
from gateway.models.uploads import counts
from gateway.uploads.file_kinds import BANK_STATEMENT, title_of
from settlement.kinds.trades import TradeCapture


def file_line(upload: Upload, good_rows: int) -> Message:
    rows = msg("{name}: {count} {count:row|rows}", name=upload.name, count=good_rows)
    return msg("{values}", values=[title_of(upload.kind), rows])


class FileSignature(Kind):
    name = "file_signatures"
    title = _("Uploaded file")
    group = _("Files")
    senders = Sender.PARTICIPANT | Sender.STAFF | Sender.EXCHANGE
    internal = True
    allowed_while_suspended = True  # Each row is checked separately.
    read_before_approval = True

    upload = UploadField(_("File"))
    good_rows_only = Flag(_("Import only the valid rows"))
    needs_a_supervisor = Flag(_("Needs a supervisor"))

    def owner(self) -> str:
        return self.upload.party

    def summary(self) -> Message:
        return file_line(self.upload, self.upload.taken)

    def facts(self) -> list[tuple[Translatable, object]]:
        return [(_("Kind"), title_of(self.upload.kind)), *super().facts()]

    def anomalies(self, act: Act) -> Iterable[Message]:
        return self.upload.remarks()

    def ends_access(self, act: Act, step: str = "") -> bool:
        return self.upload.ends_access and not step

    def needs_supervisor(self) -> bool:
        return self.needs_a_supervisor

    def due(self, act: Act) -> datetime:
        """The signature is due when the file's most urgent row is due."""
        upload, next_need = self.upload, CashCredit().due(act)
        if self._is_dated_when_taken():
            return max(act.calendar.at(day_of(upload.received_at), Time.CLOSE), self.at)
        if upload.kind == BANK_STATEMENT:  # A statement is as urgent as a cash credit.
            return next_need
        if upload.due_at and upload.due_at <= self.at:
            # That time passed while the file waited after its preview.
            return next_need
        return upload.due_at or super().due(act)

    def check(self, act: Act) -> None:
        if self.upload.status != Upload.UNSIGNED:
            raise NotAllowed("This file has already been processed.")
        if act.actor.upload_id:  # The other file's signers would not see what this one books.
            raise NotAllowed("A file cannot countersign another file. Review it in the queue.")
        if self._is_dated_when_taken() and day_of(self.upload.received_at) != act.day:
            raise TooLate(
                "This file must be imported on the day that it is uploaded. Upload it again."
            )

    def preview_details(self, act: Act) -> Sequence[Block]:
        return [Facts("", counts(self.upload.taken, self.upload.repeats, self.upload.refused))]

    def explain(self, act: Act) -> Sequence[Block]:
        foreseen = self.upload.warnings() if self.request.is_open else []
        if self.upload.kind == BANK_STATEMENT and self.request.is_open:
            return [*foreseen, *file_summary.statement_blocks(self.upload)]
        return [*foreseen, *self.upload.shown_rows()]

    def start(self, act: Act) -> None:
        Upload.objects.filter(pk=self.upload.pk).update(
            status=Upload.QUEUED, good_rows_only=self.good_rows_only, attempts=0
        )
        with notices.without_mail():  # The file's only mail is sent after the import.
            self.set_status(act, COMPLETED)

    def discarded(self, act: Act) -> None:
        Upload.objects.filter(pk=self.upload.pk).update(status=Upload.FAILED, remark="Discarded.")

    def _is_dated_when_taken(self) -> bool:
        return issubclass(KINDS.get(self.upload.kind, Kind), TradeCapture | SameDayBulkKind)


class ExchangeToken(Kind):
    name = "exchange_tokens"
    title = _("Token for the exchange's feed")
    group = _("Files")
    senders = Sender.STAFF
    internal = True

    token = TokenField(_("Token"))

    def start(self, act: Act) -> None:
        self.token.is_active = True
        self.token.save()
        self.set_status(act, COMPLETED)
