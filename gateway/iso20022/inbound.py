"""A participant's sese.023 becomes an instruction, and its sese.020 cancels one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property

from django.db.migrations.recorder import MigrationRecorder

from core.actors import Actor
from core.acts import Act, operation
from core.refusals import Invalid, Refusal
from depository.requests import actions, intake, references
from depository.requests.batches import MOST_REQUESTS
from depository.requests.intake import Receipt
from depository.requests.kinds import CANCELLED
from depository.requests.parts import Tally, Turns, take_in_parts
from depository.requests.reading import Row, read_request
from depository.requests.witness import Watch
from gateway.iso20022 import envelopes, terms
from gateway.iso20022.elements import Reader
from gateway.iso20022.envelopes import CANCELLATION, HEADER, INSTRUCTION, Message
from gateway.iso20022.parties import Directory
from settlement.kinds.instructions import Instruction

# Of the rows that stand for messages in a tally.
COLUMNS = ["reference"]


class Delivery:
    """One sender's file. Each of its messages is taken or refused by itself."""

    def __init__(self, actor: Actor, content: bytes, watch: Watch | None = None) -> None:
        self.actor, self.watch, self.directory = actor, watch or Watch(), Directory()
        found = envelopes.messages_in(content)
        # A preview, a signature and a resumed file all know a row by its line alone.
        self.is_numbered = envelopes.share_lines(found)
        if self.is_numbered:
            found = [one._replace(line=place) for place, one in enumerate(found, start=1)]
        self.messages = {one.line: one for one in found}
        self.last_receipt: Receipt | None = None

    def rows(self, at: datetime, after_line: int = 0) -> list[Row]:
        return [
            Row(line, at, [one.reference])
            for line, one in self.messages.items()
            if line > after_line and line not in self.watch.left_out
        ]

    def take_rows(
        self,
        rows: Sequence[Row],
        advance: Callable[[int], object] = bool,
        turns: Turns | None = None,
    ) -> Tally:
        return take_in_parts(rows, self._take_part, MOST_REQUESTS, advance, turns)

    def take(self, row: Row) -> Receipt:
        message = self.messages[row.line]
        take = self._cancel if message.body.tag == CANCELLATION else self._instruct
        self.last_receipt = take(row.at, message)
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

    def _instruct(self, at: datetime, message: Message) -> Receipt:
        with operation(self.actor, at, f"submit {Instruction.name}", message.reference) as act:
            request = self._read(act.at, message)
            if request.counterparty_account and self._came_before_accounts(request.reference):
                request.counterparty_account = ""
            receipt = intake.receive(act, request, witness=self.watch.of_line(message.line))
        if not receipt.is_repeat:
            self.watch.note(message.line, request)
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

    def _cancel(self, at: datetime, message: Message) -> Receipt:
        with operation(self.actor, at, "cancel", message.reference):
            instruction = terms.cancelled(self._reader(message), self.actor, self.directory)
            row = instruction.request
            if row.status == CANCELLED or (row.is_open and instruction.asks_to_cancel):
                return Receipt(row, is_repeat=True)
        witness = self.watch.of_line(message.line)
        row = actions.take(self.actor, at, row.pk, "cancel", witness=witness)
        return Receipt(row, is_repeat=False)
