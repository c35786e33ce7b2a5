"""Base classes and checks for participants' inbound messages, in ISO 20022 and ISO 15022."""

from collections.abc import Callable, Sequence
from copy import copy
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

from core import unit_of_work
from core.actors import Actor
from core.acts import operation, reference_subject
from core.fields import sanitise_text
from core.refusals import Forbidden, Invalid, Unknown
from corporate.models import Distribution
from depository.kinds.register import short_bic
from depository.models import Account, Participant, Product
from depository.requests import actions, references
from depository.requests.field_input import Row
from depository.requests.kinds import CANCELLED, COMPLETED, DISCARDED, UNSIGNED
from depository.requests.row_import import MOST_REQUESTS
from depository.requests.signed_previews import RowObserver
from depository.requests.submission import Receipt
from depository.requests.time_slices import ImportResult, TimeSlices, import_in_parts
from gateway.messaging import addressing
from settlement.fields import TransactionType
from settlement.kinds.instructions import Instruction

# The columns of the rows that stand for messages in an `ImportResult`.
COLUMNS = ["reference"]
# A copy is for information, and instructs nothing.
COPIES = ("COPY", "CODU")


class InboundFile:
    """A file of messages from one sender. Each message is accepted or refused separately."""

    def __init__(self, actor: Actor, found: Sequence[Any], watch: RowObserver | None) -> None:
        self.actor, self.watch = actor, watch or RowObserver()
        # Previews, signatures and resumed imports identify a row by its line, so messages that
        # share a line are numbered by their position instead.
        self.is_numbered = any(one.line >= after.line for one, after in pairwise(found))
        self.messages = {
            place if self.is_numbered else one.line: one for place, one in enumerate(found, start=1)
        }
        self.last_receipt: Receipt | None = None

    def rows(self, at: datetime, after_line: int = 0) -> list[Row]:
        return [
            Row(line, at, [sanitise_text(one.reference)])
            for line, one in self.messages.items()
            if line > after_line and line not in self.watch.left_out
        ]

    def import_rows(
        self,
        rows: Sequence[Row],
        advance: Callable[[int], object] = bool,
        turns: TimeSlices | None = None,
    ) -> ImportResult:
        return import_in_parts(rows, self._import_part, MOST_REQUESTS, advance, turns)

    def _import_part(self, rows: Sequence[Row]) -> ImportResult:
        raise NotImplementedError

    def _cancel(self, row: Row, find: Callable[[], Instruction]) -> Receipt:
        with operation(self.actor, row.at, "cancel", reference_subject(row.cells[0])):
            instruction = find()
            if is_cancellation_requested(instruction):
                return Receipt(instruction.request, is_duplicate=True)
        number, observer = instruction.request.pk, self.watch.observer_for(row.line)
        # Discard an unsigned instruction, or a colleague could still countersign it.
        step = "discard" if instruction.status == UNSIGNED else "cancel"
        cancelled = actions.perform_action(self.actor, row.at, number, step, observer=observer)
        self.watch.concerns(row.line, cancelled)
        return Receipt(cancelled, is_duplicate=False)


class PartyDirectory:
    """Looks up participants by BIC, with or without XXX. They are loaded once for a whole file."""

    @cached_property
    def bics(self) -> dict[str, str]:
        return dict(Participant.objects.values_list("pk", "bic"))

    @cached_property
    def by_bic(self) -> dict[str, str]:
        return {short_bic(bic): code for code, bic in self.bics.items() if bic}

    def participant_by_bic(self, bic: str, holder: str, field: str) -> str:
        """The participant with this BIC. `holder` owns the account given beside the BIC, if any."""
        if code := self.by_bic.get(short_bic(bic)):
            return code
        if holder and not self.bics.get(holder):
            # The holder has registered no BIC that could conflict.
            return holder
        raise Unknown("No participant has the BIC {bic}.", field=field, bic=sanitise_text(bic))

    def participant_for_bic(self, bic: str) -> str | None:
        """The participant that has this BIC, or whose branch has it."""
        return self.by_bic.get(short_bic(bic)) or self.by_bic.get(bic[:8])

    def require_real_sender(self, bic: str, field: str) -> None:
        """A test BIC sends only training messages, unless it is all that the sender has."""
        is_usual = bic[:8] == addressing.NO_BIC or self.participant_for_bic(bic)
        if addressing.is_test_bic(bic) and not is_usual:
            addressing.refuse_training(field)

    def with_nominal_at(self, product: Product, moment: datetime) -> Product:
        """The security with its nominal at `moment`, before any later partial redemptions."""
        repaid = sum(part for isin, at, part in self.repaid if isin == product.pk and at > moment)
        if repaid and (nominal := product.nominal):
            product = copy(product)
            product.nominal = nominal + repaid
        return product

    @cached_property
    def repaid(self) -> list[tuple[str, datetime, Decimal]]:
        paid = Distribution.objects.filter(pays=Distribution.Pays.SOME_PRINCIPAL, status=COMPLETED)
        found = paid.values_list("product", "request__ended_at", "amount_per_unit")
        return [(isin, at, part) for isin, at, part in found if at]


def require_own_name(sender: str, named: str | None, field: str) -> None:
    """Refuse another participant's name. Any other name may be the sender's bureau or client."""
    if named and named != sender:
        raise Forbidden(
            "It is in the name of {other}, and {code} can send only its own.",
            field=field,
            other=named,
            code=sender,
        )


def first_sent(reference: str, sender: str) -> datetime | None:
    """When the sender first used this reference, or None if it is new."""
    rows = references.find_requests(reference)
    return next((row.received_at for row in rows if row.sender == sender), None)


def is_cancellation_requested(instruction: Instruction) -> bool:
    row = instruction.request
    return row.status in (CANCELLED, DISCARDED) or bool(row.is_open and instruction.asks_to_cancel)


def holder_of(code: str) -> str:
    """The participant that has an account of this code here, if any."""
    account = unit_of_work.load(Account, [code]).get(code) if code.isprintable() and code else None
    return account.participant_id if account else ""


def transaction_type(code: str) -> str:
    """The column's value. A proprietary type has no standard code to be reported under."""
    return code if code in TransactionType.CODES else ""


def units_of(product: Product, face_amount: str, field: str) -> int:
    if not (nominal := product.nominal):
        raise Invalid("{isin} has no nominal on record. Give units.", field=field, isin=product.pk)
    units, rest = divmod(Fraction(face_amount), Fraction(nominal))
    if rest:
        raise Invalid(
            "{amount} is not a whole multiple of the nominal, {nominal}.",
            field=field,
            amount=face_amount,
            nominal=nominal,
        )
    return units


def require_currency(product: Product, currency: str, field: str) -> None:
    if currency != product.currency:
        raise Invalid(
            "{isin} settles in {currency}.", field=field, isin=product.pk, currency=product.currency
        )


def unsupported_term(field: str) -> Invalid:
    return Invalid(
        "The depository does not honour this term. Send the message without it.",
        field=sanitise_text(field),
    )


def mismatch_error(field: str) -> Invalid:
    return Invalid("It disagrees with the instruction.", field=field)
