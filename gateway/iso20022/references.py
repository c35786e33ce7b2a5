"""Shortens references of up to 64 characters to ISO 20022's 35, and looks them up again."""

import hashlib
import re

from django.db.models import QuerySet

from core.refusals import NotAllowed
from depository.models import Request
from depository.requests import references
from settlement.kinds.instructions import Instruction
from settlement.models import Obligation, SettlementInstruction

LONGEST, KEPT = 35, 18
SHORTENED = re.compile(r".{18}~[0-9a-f]{16}", re.DOTALL)


def short_reference(reference: str) -> str:
    """A reference that fits a message.

    One that looks shortened is shortened too, to avoid a clash.
    """
    if len(reference) <= LONGEST and not SHORTENED.fullmatch(reference):
        return reference
    return f"{reference[:KEPT]}~{hashlib.sha256(reference.encode()).hexdigest()}"[:LONGEST]


def find_instruction(party: str, quoted: str) -> Instruction | None:
    """Find the party's instruction by its full or its shortened reference."""
    rows = [row for row in references.find_requests(quoted) if row.sender == party]
    if SHORTENED.fullmatch(quoted):
        alike = Request.objects.filter(sender=party, reference__startswith=quoted[:KEPT])
        rows += [row for row in alike if short_reference(row.reference) == quoted]
    if len(rows := [row for row in rows if row.kind == Instruction.name]) > 1:
        raise NotAllowed("That reference stands for more than one instruction.", field="TxId")
    return Instruction.of(rows[0]) if rows else None


def find_obligation(among: QuerySet[Obligation], quoted: str) -> Obligation | None:
    if not SHORTENED.fullmatch(quoted):
        return among.filter(reference=quoted).first()
    alike = among.filter(reference__startswith=quoted[:KEPT]).order_by("pk")
    return next(
        (one for one in alike if quoted in (one.reference, short_reference(one.reference))), None
    )


def own_instruction(party: str, obligation_id: int) -> Instruction | None:
    side = SettlementInstruction.objects.filter(owner=party, obligation=obligation_id).first()
    return Instruction.of_record(side) if side else None
