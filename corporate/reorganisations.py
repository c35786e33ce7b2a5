"""Carries out a split, a reverse split or a bonus issue, converting all holdings and locks by one
ratio.

Each type of open record converts itself, through the table in depository/open_records.py.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from django.db.models import Sum

from core import unit_of_work
from core.acts import Act
from corporate import late_splits
from corporate.late_splits import NewUnits
from corporate.models import Distribution, Entitlement
from depository import open_records, request_conversion
from depository.models import Account, Product, Split
from depository.recycling import due_items
from depository.requests.kinds import APPROVED, PENDING
from ledger.journal import Lock, Move, post
from ledger.mandates import debit_mandate
from ledger.models import BANK, REGISTRY
from settlement import claim_changes, on_split


class ConvertedHolding(NamedTuple):
    account: str
    participant: str
    before: int
    after: int
    cash_minor: int


def carry_out(act: Act, split: Split) -> None:
    split.save(force_insert=True)
    # First, while the claims' trades are still in their own units.
    _convert_later_income(act, split)
    new = late_splits.new_units_in_holdings(split)
    on_split.convert(act, split, new.net)
    open_records.run_before(act, "split", split)
    _post(act, split, list(converted_holdings(new)))
    for one in new.short:
        if one.lacking:
            late_splits.create_residual_delivery(act, split, one)
    open_records.run_after(act, "split", split)
    due_items.enqueue_all_due(act)


def converted_holdings(new: NewUnits) -> Iterator[ConvertedHolding]:
    currency = unit_of_work.get(Product, new.split.isin).currency
    owners = Account.objects.filter(pk__any=list({*new.held, *new.net})).order_by("pk")
    for account, participant in owners.values_list("pk", "participant"):
        fraction = (new.held[account] - new.net[account]) * new.split.ratio % 1
        cash_minor = new.split.cash_minor(fraction, currency)
        yield ConvertedHolding(
            account, participant, new.held[account], new.converted(account), cash_minor
        )


def _convert_later_income(act: Act, split: Split) -> None:
    """A rate with a later record date is for the new units, though the books were in the old."""
    later = Distribution.objects.filter(
        product=split.isin,
        status__in=(PENDING, APPROVED),
        holders_fixed=True,
        record_date__gt=split.record_date,
    )
    for paid in map(unit_of_work.identity_map, later.order_by("pk")):
        _convert_entitlements(act, split, paid)
        claim_changes.convert_for_split(act, split, paid)
        paid.workflow.add_note(act, request_conversion.split_note(split))


def _convert_entitlements(act: Act, split: Split, paid: Distribution) -> None:
    new = late_splits.new_units_in_entitlements(act, split, paid)
    after = {code: new.converted(code) for code in sorted({*new.held, *new.net})}
    Entitlement.objects.filter(distribution=paid.pk).delete()
    unit_of_work.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        [(paid.pk, code, size, paid.earned_minor(size)) for code, size in after.items() if size],
    )


def _post(act: Act, split: Split, found: Sequence[ConvertedHolding]) -> None:
    isin, currency = split.isin, unit_of_work.get(Product, split.isin).currency
    moves = []
    for one in found:
        ends = (REGISTRY, one.account) if one.after > one.before else (one.account, REGISTRY)
        moves.append(Move(*ends, isin, abs(one.after - one.before)))
        moves.append(Move(BANK, one.participant, currency, one.cash_minor, one.account))
    locked = late_splits.old_locks(split).values_list("holder", "reason").annotate(Sum("change"))
    locks = [
        Lock(holder, isin, split.quantity(int(size)) - int(size), reason)
        for holder, reason, size in locked.order_by("holder", "reason")
    ]
    debited = {(move.source, move.asset) for move in moves} | {(one.holder, isin) for one in locks}
    with debit_mandate(act, *debited):
        post(act, "reorganisation", split.request.reference, moves, locks)
    unit_of_work.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((split.pk, one.account, one.after, one.cash_minor) for one in found),
    )
