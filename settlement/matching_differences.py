"""Finds an unmatched instruction's likeliest counterpart, and lists the fields that differ."""

from typing import TYPE_CHECKING

from django.db.models import Case, Value, When
from django.utils.translation import gettext_lazy as _

from core.documents import Block, Table
from core.messages import Translatable, msg
from settlement.matching import MATCHED_ON, UNMATCHED
from settlement.models import SettlementInstruction

if TYPE_CHECKING:
    from settlement.kinds.instructions import Instruction

# What each difference counts for. Beyond `FARTHEST` it is taken for another deal.
WEIGHTS = {"product_id": 2, "quantity": 1, "amount_minor": 1, "settlement_date": 1}
FARTHEST = 3


def comparison(ours: "Instruction") -> list[Block]:
    if not (theirs := _likeliest(ours)):
        return []
    rows: list[tuple[Translatable, object, object]] = []
    for name in ("direction", *MATCHED_ON):
        field, one, other = ours.fields[name], getattr(ours, name), getattr(theirs, name)
        must_be_opposite = name == "direction"
        if (one == other) == must_be_opposite:
            rows.append((field.label, ours.shown(field, one), theirs.shown(field, other)))
    for party, one, other in (
        (ours.owner(), ours.account.code, theirs.counterparty_account),
        (theirs.owner(), ours.counterparty_account, theirs.account.code),
    ):
        if one and other and one != other:
            rows.append((msg("Account of {party}", party=party), one, other))
    title = msg("Likeliest counterpart: {reference}", reference=theirs.reference)
    columns: list[Translatable] = [_("What differs"), ours.request.key, theirs.request.key]
    return [Table(title, columns, rows, rest=theirs.request.link)] if rows else []


def _likeliest(ours: "Instruction") -> "Instruction | None":
    """Only an instruction between the same two parties, since both of them may read it."""
    if miss := ours.nearest():
        return miss[0]
    row = ours.record
    distance = sum(
        (
            Case(When(**{name: getattr(row, name)}, then=0), default=weight)
            for name, weight in WEIGHTS.items()
        ),
        start=Value(0) + Case(When(delivers=row.delivers, then=1), default=0),
    )
    found = SettlementInstruction.objects.filter(
        status=UNMATCHED, owner=row.counterparty_id, counterparty=row.owner_id
    ).alias(distance=distance)
    nearest = found.filter(distance__lte=FARTHEST).order_by("distance", "pk").first()
    return ours.of_record(nearest) if nearest else None
