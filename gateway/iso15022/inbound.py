"""Imports inbound MT messages.

MT540 to MT543 instruct or cancel, and MT549 and MT920 request statements.
"""

from collections.abc import Sequence
from itertools import groupby, islice

from core import unit_of_work
from core.actors import Actor
from core.acts import operation, reference_subject
from core.refusals import Invalid, NotAllowed, Refusal
from depository.models import Account, Product
from depository.requests import references, row_import, submission
from depository.requests.field_input import Row, read_request
from depository.requests.kinds import Kind
from depository.requests.signed_previews import RowObserver
from depository.requests.time_slices import ImportResult
from gateway.files import charsets, limits
from gateway.fin import reading
from gateway.fin.instruction_rules import TYPES
from gateway.fin.reading import MtMessage
from gateway.iso15022 import instructions
from gateway.iso15022.identifiers import MtPartyDirectory
from gateway.iso15022.instructions import CANCEL, NEW
from gateway.kinds.statements import StatementRequest
from gateway.messaging import inbound
from gateway.messaging.inbound import COPIES, is_cancellation_requested, unsupported_term
from settlement.kinds.instructions import Instruction

REQUESTS = ("549", "920")
# A message marked DUPL is treated as an original: its reference shows whether it is a duplicate.
ORIGINALS = ("", "DUPL")


def messages_in(content: bytes) -> list[MtMessage]:
    limits.require_size(len(content), limits.MAX_XML_BYTES)
    text = charsets.decode(content, otherwise="utf-8")
    found = list(islice(reading.messages_in(text), limits.MAX_MESSAGES + 1))
    if len(found) > limits.MAX_MESSAGES:
        raise limits.too_many_rows(limits.MAX_MESSAGES)
    if not found:
        raise Invalid("The file holds no message.")
    return found


class MtInboundFile(inbound.InboundFile):
    def __init__(self, actor: Actor, content: bytes, watch: RowObserver | None = None) -> None:
        super().__init__(actor, messages_in(content), watch)
        self.directory = MtPartyDirectory()

    def _import_part(self, rows: Sequence[Row]) -> ImportResult:
        """Import some messages.

        Plain new instructions are submitted together, like a table's rows.
        """
        tally = ImportResult()
        self._prefetch([self.messages[row.line] for row in rows])
        pairs = [(row, self._plain(self.messages[row.line])) for row in rows]
        for is_plain, run in groupby(pairs, lambda pair: bool(pair[1])):
            if is_plain:
                tally.add(self._submit(list(run)))
                continue
            for row, _texts in run:
                try:
                    tally.count(is_new=self._take(row, self.messages[row.line]))
                except Refusal as refusal:
                    tally.refused.append((row, refusal.with_traceback(None)))
        return tally

    def _prefetch(self, messages: Sequence[MtMessage]) -> None:
        found = [one.values for one in messages if "security" in one.values]
        unit_of_work.load(Product, {values["security"].isin for values in found})
        named = {one.get("account", "") for values in found for one in values.get("parties", ())}
        unit_of_work.load(Account, {code.upper() for code in named if code.isprintable()})
        references.prefetch(
            quoted for one in messages for quoted in instructions.previous_references(one)
        )
        references.prefetch(values["reference"] for values in found)

    def _plain(self, message: MtMessage) -> dict[str, str]:
        """The columns of a plain new instruction, or {} for any other message."""
        function, subfunction = instructions.function_of(message)
        is_instruction = not message.type or message.type in TYPES
        if is_instruction and function == NEW and subfunction in ORIGINALS:
            try:
                instructions.validate_message(message, self.actor.party, self.directory)
                if not instructions.previous_references(message):
                    return self._instructed(message)
            except Refusal:
                pass  # `_take` raises the refusal again, in the file's order.
        return {}

    def _submit(self, run: Sequence[tuple[Row, dict[str, str]]]) -> ImportResult:
        rows = [Row(row.line, row.at, list(texts.values())) for row, texts in run]
        return row_import.submit_rows(
            self.actor, Instruction, list(run[0][1]), rows, watch=self.watch
        )

    def _take(self, row: Row, message: MtMessage) -> bool:
        """Process one message, and return whether it was new and not a duplicate."""
        function, subfunction = instructions.function_of(message)
        if function == CANCEL and message.type not in REQUESTS:
            return not self._cancel(row, lambda: self._cancelled(message)).is_duplicate
        kind = StatementRequest if message.type in REQUESTS else Instruction
        new: list[Kind] = []
        subject = reference_subject(row.cells[0])
        with operation(self.actor, row.at, f"submit {kind.name}", subject) as act:
            self._require_taken(message, NEW)
            for texts in self._asked(message):
                request = read_request(kind, act.at, texts)
                if subfunction in COPIES and not self._is_known(request.reference):
                    raise _only_a_copy()
                observer = self.watch.observer_for(row.line)
                if not submission.receive(act, request, observer=observer).is_duplicate:
                    new.append(request)
        for request in new:
            self.watch.note(row.line, request)
        return bool(new)

    def _asked(self, message: MtMessage) -> list[dict[str, str]]:
        sender = self.actor.party
        if message.type in REQUESTS:
            return instructions.read_statement_requests(message, sender, self.directory)
        texts = self._instructed(message)
        return [
            texts
            | {"replaces": instructions.replaced_reference(message, texts["direction"], sender)}
        ]

    def _instructed(self, message: MtMessage) -> dict[str, str]:
        sender = self.actor.party
        return instructions.read_instruction(
            message, sender, self.directory, inbound.first_sent(message.reference, sender)
        )

    def _cancelled(self, message: MtMessage) -> Instruction:
        self._require_taken(message, CANCEL)
        one = instructions.instruction_to_cancel(message, self.actor.party, self.directory)
        if instructions.function_of(message)[1] in COPIES and not is_cancellation_requested(one):
            raise _only_a_copy()
        return one

    def _require_taken(self, message: MtMessage, expected: str) -> None:
        if message.type and message.type not in (*TYPES, *REQUESTS):
            raise Invalid("An MT{type} is not taken here.", field="2", type=message.type)
        instructions.validate_message(message, self.actor.party, self.directory)
        function, subfunction = instructions.function_of(message)
        if function != expected or subfunction not in (*ORIGINALS, *COPIES):
            raise unsupported_term(f"23G:{message.values['function']}")

    def _is_known(self, reference: str) -> bool:
        return any(row.sender == self.actor.party for row in references.find_requests(reference))


def _only_a_copy() -> NotAllowed:
    return NotAllowed("A copy instructs nothing, and its original has not come.", field="23G")
