"""Imports inbound ISO 20022 messages: a sese.023 instructs, and a sese.020 cancels."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from core.actors import Actor
from core.acts import Act, operation, reference_subject
from core.refusals import Invalid, Refusal
from depository.requests import references, submission
from depository.requests.field_input import Row, read_request
from depository.requests.signed_previews import RowObserver
from depository.requests.submission import Receipt
from depository.requests.time_slices import ImportResult
from gateway.iso20022 import envelopes, instructions
from gateway.iso20022.elements import ElementReader
from gateway.iso20022.envelopes import CANCELLATION, HEADER, INSTRUCTION, MxMessage
from gateway.iso20022.parties import MxPartyDirectory
from gateway.messaging import inbound
from settlement.kinds.instructions import Instruction


class MxInboundFile(inbound.InboundFile):
    def __init__(self, actor: Actor, content: bytes, watch: RowObserver | None = None) -> None:
        super().__init__(actor, envelopes.messages_in(content), watch)
        self.directory = MxPartyDirectory()

    def take(self, row: Row) -> Receipt:
        message = self.messages[row.line]
        if message.body.tag == CANCELLATION:
            self.last_receipt = self._cancel(
                row,
                lambda: instructions.instruction_to_cancel(
                    self._reader(message), self.actor, self.directory
                ),
            )
        else:
            self.last_receipt = self._instruct(row, message)
        return self.last_receipt

    def _import_part(self, rows: Sequence[Row]) -> ImportResult:
        tally = ImportResult()
        self._prefetch(rows)
        for row in rows:
            try:
                tally.count(is_new=not self.take(row).is_duplicate)
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
        return tally

    def _prefetch(self, rows: Sequence[Row]) -> None:
        references.prefetch(row.cells[0] for row in rows)
        readable = []
        for row in rows:
            if (message := self.messages[row.line]).body.tag == INSTRUCTION:
                with suppress(Refusal):  # `take` raises the refusal again, in the file's order.
                    readable.append(self._read(row.at, message))
        if readable:
            Instruction.prefetch(Act.of(self.actor, rows[0].at), readable)

    def _read(self, at: datetime, message: MxMessage) -> Instruction:
        texts = instructions.read_instruction(self._reader(message), self.actor, self.directory)
        return read_request(Instruction, at, texts)

    def _reader(self, message: MxMessage) -> ElementReader:
        if message.body.tag == HEADER:
            raise Invalid("This header has no document.", field=HEADER)
        if message.body.tag not in (INSTRUCTION, CANCELLATION):
            raise envelopes.unsupported_message(message.body.tag)
        if message.header is not None:
            self.directory.check_header(self.actor.party, message.header)
        return ElementReader(message.body)

    def _instruct(self, row: Row, message: MxMessage) -> Receipt:
        subject = reference_subject(message.reference)
        with operation(self.actor, row.at, f"submit {Instruction.name}", subject) as act:
            request = self._read(act.at, message)
            receipt = submission.receive(act, request, observer=self.watch.observer_for(row.line))
        if not receipt.is_duplicate:
            self.watch.note(row.line, request)
        return receipt
