"""Links to prefilled forms by which either side can get an unmatched instruction matched."""

from functools import reduce
from itertools import combinations
from operator import or_
from typing import TYPE_CHECKING

from django.db.models import Exists, OuterRef, Q
from django.utils.translation import gettext_lazy as _

from core.documents import Link
from core.messages import Message, msg
from depository.requests.kinds import CANCELLED
from settlement.matching import DELIVER, MATCHED_ON, RECEIVE
from settlement.models import SettlementInstruction

if TYPE_CHECKING:
    from settlement.kinds.instructions import Instruction


def matching_links(party: str, one: "Instruction") -> list[Link]:
    """The likeliest form first. A party whose own instruction is wrong is led to replace it."""
    if party not in one.parties() or duplicate_warning(one):
        return []
    other = miss[0] if (miss := one.nearest()) else None
    if party == one.owner():
        return [_correction(one, other)] if other else []
    if not other:
        return [Link(_("Enter the matching instruction"), "new", one.name, _mirrored(one))]
    apart = msg("Match it as a separate deal from {reference}", reference=other.reference)
    return [_correction(other, one), Link(apart, "new", one.name, _mirrored(one))]


def duplicate_warning(one: "Instruction") -> Message | None:
    """Warn if the sender seems to have sent a correction without replacing this instruction.

    No page then offers to match it too.
    """
    row = one.record
    terms = {name: getattr(row, name) for name in ("quantity", "amount_minor", "settlement_date")}
    shares_one, shares_two = (
        reduce(or_, (Q(*some) for some in combinations(terms.items(), count))) for count in (1, 2)
    )
    security, direction = Q(product=row.product_id), Q(delivers=row.delivers)
    # This one came while the other side was waiting, and its sender then matched that side with
    # another.
    waited = SettlementInstruction.objects.filter(
        obligation=OuterRef("obligation"), owner=row.counterparty_id, pk__lt=row.pk
    )
    is_second_try = Q(Exists(waited), Q(pk__gt=row.pk) | Q(obligation__traded_at__gt=one.at))
    is_near = (security & ((direction & shares_one) | shares_two)) | Q(direction, **terms)
    since = SettlementInstruction.objects.filter(
        (security & direction & shares_two) | (is_second_try & is_near),
        owner=row.owner_id,
        counterparty=row.counterparty_id,
        obligation__traded_at__gte=one.at,
    ).exclude(status=CANCELLED)
    if not (matched := since.select_related("request").order_by("pk").first()):
        return None
    return msg(
        "It may be a mistaken instruction for the deal that {reference} has since matched, which "
        "would then settle twice. If so, its sender must cancel it.",
        reference=matched.request.reference,
    )


def _correction(ours: "Instruction", theirs: "Instruction") -> Link:
    filled = {"account": ours.account.code, "hold": ours.serialise()["hold"]}
    filled |= _mirrored(theirs) | {"replaces": ours.reference}
    if ours.counterparty_account:
        filled["counterparty_account"] = theirs.account.code
    label = msg("Correct {ours} to match {theirs}", ours=ours.reference, theirs=theirs.reference)
    return Link(label, "new", ours.name, filled)


def _mirrored(one: "Instruction") -> dict[str, str]:
    """The columns of the instruction that would match it."""
    same = {one.fields[name].column for name in MATCHED_ON}
    filled = {column: text for column, text in one.serialise().items() if column in same}
    if one.counterparty_account:
        filled["account"] = one.counterparty_account
    direction = RECEIVE if one.direction == DELIVER else DELIVER
    return filled | {"direction": direction, "counterparty": one.owner()}
