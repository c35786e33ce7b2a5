"""A settlement transaction as one of its sides is told of it, in either standard."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from django.db.models import Q

from core import unit_of_work
from core.money import Money, from_minor, round_half_up
from depository import bond_pricing
from depository.models import Product, Request
from gateway.fin.options import LONGEST_NUMBER, Size, format_decimal
from gateway.messaging.parts import before_and_after, late_entries
from settlement import trade_parts
from settlement.fields import TransactionType
from settlement.kinds.instructions import DELIVER, Instruction
from settlement.models import (
    CLAIM,
    REPO_CLOSE,
    REPO_OPEN,
    Obligation,
    SettlementInstruction,
)

TRADE, NO_REFERENCE = TransactionType.TRADE, "NONREF"
# Prefixes of a short reference, which is the id of a request, an obligation or a journal entry.
REQUEST, OBLIGATION, ENTRY = "QR+", "QO+", "QE+"
# ISO 20022 allows a face amount five decimals.
LEAST_FACE = Decimal("0.00001")
# A redemption or a reverse split may leave a quantity of zero, and it is still a delivery.
IS_DELIVERY = ~Q(delivers=Obligation.Delivers.NOTHING) & ~Q(isin="")


class OwnReference(NamedTuple):
    """The reference that the account's owner knows, and the row that it stands for."""

    text: str
    prefix: str
    number: int

    @classmethod
    def of_request(cls, row: Request) -> "OwnReference":
        return cls(row.reference, REQUEST, row.pk)


class Transaction(NamedTuple):
    reference: OwnReference
    account: str
    delivers: bool
    # Participants' codes.
    deliverer: str
    receiver: str
    # None for a mere payment, such as a market claim.
    product: Product | None
    quantity: Size
    # None if it is free of payment, and negative if the deliverer pays.
    amount: Size | None = None
    type: str = ""
    settlement_date: date | None = None
    settled_on: date | None = None
    obligation: int | None = None
    # For a trade that settles in parts.
    settled_before: Size | None = None
    remaining: Size | None = None

    @property
    def direction(self) -> str:
        return "DELI" if self.delivers else "RECE"

    @property
    def payment(self) -> str:
        return "APMT" if self.amount else "FREE"

    @property
    def part(self) -> str | None:
        return "PAIN" if self.remaining else "PARC" if self.settled_before else None


def quantity_of(product: Product | None, units: int) -> Size:
    """A bond's is its original face amount, if both standards can hold that."""
    if product and (bond := product.bond):
        face = units * bond_pricing.issued_nominal(product, bond.nominal)
        if len(format_decimal(face)) <= LONGEST_NUMBER and not face % LEAST_FACE:
            return Size("FAMT", face)
    return Size("UNIT", Decimal(units))


def amount_of(money: Money) -> Size:
    """A message cannot carry a stored fraction of a yen."""
    return Size(money.currency, from_minor(round_half_up(*money)))


def sides_of(one: Obligation, party: str) -> list[bool]:
    """The party's sides: True to deliver, False to receive. A participant may be on both."""
    return [
        delivers for delivers, code in ((True, one.seller), (False, one.buyer)) if code == party
    ]


def of_instruction(one: Instruction) -> Transaction:
    """Once it is matched, its terms are its obligation's."""
    delivers = one.direction == DELIVER
    own = OwnReference.of_request(one.request)
    instructed = one.transaction_type or TRADE
    if one.obligation:
        return of_obligation(one.obligation, delivers)._replace(reference=own, type=instructed)
    ours, theirs = one.owner(), one.counterparty.code
    return Transaction(
        reference=own,
        account=one.account.code,
        delivers=delivers,
        deliverer=ours if delivers else theirs,
        receiver=theirs if delivers else ours,
        product=one.product,
        quantity=quantity_of(one.product, one.quantity),
        amount=_unless_free(Money(one.amount_minor, one.product.currency)),
        type=instructed,
        settlement_date=one.settlement_date,
    )


def of_obligation(one: Obligation, delivers: bool) -> Transaction:
    product = unit_of_work.get(Product, one.isin) if one.isin else None
    paid_minor = -one.amount_minor if one.seller_pays else one.amount_minor
    return Transaction(
        reference=OwnReference(one.reference, OBLIGATION, one.pk),
        account=_account(one, delivers),
        delivers=delivers,
        deliverer=one.seller,
        receiver=one.buyer,
        product=product,
        quantity=quantity_of(product, one.quantity),
        amount=_unless_free(Money(paid_minor, one.currency)),
        type=_type_of(one, delivers),
        settlement_date=one.settlement_date,
        settled_on=one.settled_on,
        obligation=one.pk,
    )


def of_settled(settled: Iterable[Obligation], party: str) -> Iterator[Transaction]:
    """The party's sides. Each goes by its own instruction's reference, or its whole trade's."""
    with unit_of_work.cached():
        numbers = trade_parts.load(settled := list(settled))
    sides = SettlementInstruction.objects.filter(
        owner=party, obligation__id__any=[one.pk for one in settled if one.request_id]
    )
    instructed = {side.obligation_id: side.request for side in sides.select_related("request")}
    split = {number for one in settled if len(numbers[one.pk]) > 1 for number in numbers[one.pk]}
    parts = unit_of_work.load(Obligation, split)
    entries = late_entries(parts.values())
    for one in settled:
        for delivers in sides_of(one, party):
            found = of_obligation(one, delivers)
            if row := instructed.get(one.pk):
                instructed_type = Instruction.of(row).transaction_type or TRADE
                yield found._replace(reference=OwnReference.of_request(row), type=instructed_type)
            elif one.pk in parts:
                yield _as_part(found, one, [parts[number] for number in numbers[one.pk]], entries)
            else:
                yield found


def _as_part(
    found: Transaction, one: Obligation, parts: Sequence[Obligation], entries: Mapping[str, int]
) -> Transaction:
    whole = parts[0]
    own = [o for o in parts if o.pk != one.pk and _account(o, found.delivers) == found.account]
    before, left = before_and_after(one, own, whole, entries)
    return found._replace(
        reference=OwnReference(whole.reference, OBLIGATION, whole.pk),
        settled_before=quantity_of(found.product, before) if before else None,
        remaining=quantity_of(found.product, left) if left else None,
    )


def _account(one: Obligation, delivers: bool) -> str:
    return one.seller_account if delivers else one.buyer_account


def _unless_free(money: Money) -> Size | None:
    return amount_of(money) if money.minor else None


def _type_of(one: Obligation, delivers: bool) -> str:
    """The cash borrower's side is a repo in both legs, and the lender's is a reverse repo."""
    if one.origin in (REPO_OPEN, REPO_CLOSE):
        return "REPU" if delivers == (one.origin == REPO_OPEN) else "RVPO"
    return "CLAI" if one.origin == CLAIM else TRADE
