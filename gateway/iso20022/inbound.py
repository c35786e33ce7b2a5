"""A participant's sese.023 becomes an instruction, and its sese.020 cancels one."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property

from django.db.migrations.recorder import MigrationRecorder

from core.actors import Actor
from core.acts import Act, operation, reference_subject
from core.refusals import Invalid, Refusal
from depository.requests import intake, references
from depository.requests.intake import Receipt
from depository.requests.parts import Tally
from depository.requests.reading import Row, read_request
from depository.requests.watches import Watch
from gateway import deliveries
from gateway.iso20022 import envelopes, terms
from gateway.iso20022.elements import Reader
from gateway.iso20022.envelopes import CANCELLATION, HEADER, INSTRUCTION, Message
from gateway.iso20022.parties import Directory
from settlement.kinds.instructions import Instruction


class Delivery(deliveries.Delivery):
    def __init__(self, actor: Actor, content: bytes, watch: Watch | None = None) -> None:
        super().__init__(actor, envelopes.messages_in(content), watch)
        self.directory = Directory()

    def take(self, row: Row) -> Receipt:
        message = self.messages[row.line]
        if message.body.tag == CANCELLATION:
            self.last_receipt = self._cancel(
                row, lambda: terms.cancelled(self._reader(message), self.actor, self.directory)
            )
        else:
            self.last_receipt = self._instruct(row, message)
        return self.last_receipt

    def _take_part(self, rows: Sequence[Row]) -> Tally:
        tally = Tally()
        self._prefetch(rows)
        for row in rows:
            try:
                tally.count(is_new=not self.take(row).is_repeat)
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
        return tally

    def _prefetch(self, rows: Sequence[Row]) -> None:
        references.prefetch(row.cells[0] for row in rows)
        readable = []
        for row in rows:
            if (message := self.messages[row.line]).body.tag == INSTRUCTION:
                with suppress(Refusal):  # It is refused in its turn.
                    readable.append(self._read(row.at, message))
        if readable:
            Instruction.prefetch(Act.of(self.actor, rows[0].at), readable)

    def _read(self, at: datetime, message: Message) -> Instruction:
        texts = terms.instructed(self._reader(message), self.actor, self.directory)
        return read_request(Instruction, at, texts)

    def _reader(self, message: Message) -> Reader:
        if message.body.tag == HEADER:
            raise Invalid("This header has no document.", field=HEADER)
        if message.body.tag not in (INSTRUCTION, CANCELLATION):
            raise envelopes.not_ours(message.body.tag)
        if message.header is not None:
            self.directory.check_header(self.actor.party, message.header)
        return Reader(message.body)

    def _instruct(self, row: Row, message: Message) -> Receipt:
        subject = reference_subject(message.reference)
        with operation(self.actor, row.at, f"submit {Instruction.name}", subject) as act:
            request = self._read(act.at, message)
            if request.counterparty_account and self._came_before_accounts(request.reference):
                request.counterparty_account = ""
            receipt = intake.receive(act, request, observer=self.watch.of_line(row.line))
        if not receipt.is_repeat:
            self.watch.note(row.line, request)
        return receipt

    def _came_before_accounts(self, reference: str) -> bool:
        """The first release kept no counterparty's account, so a repeat is known without it."""
        for row in references.bearing(reference):
            if row.sender == self.actor.party and "counterparty_account" not in row.data:
                installed, upgraded = self._first_release
                return installed <= row.received_at < upgraded
        return False

    @cached_property
    def _first_release(self) -> list[datetime]:
        """When it was installed here, and when it was replaced."""
        steps = MigrationRecorder.Migration.objects.filter(
            app="settlement", name__in=("0001_initial", "0006_counterparty_account")
        )
        return list(steps.order_by("name").values_list("applied", flat=True))
