"""A split, a reverse split or a bonus issue: the holdings and locks of a product follow one ratio.

Each sort of open record converts itself, through the table in depository/open_records.py.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from django.db.models import Sum

from core import batch
from core.acts import Act
from corporate import new_units
from corporate.new_units import NewUnits
from depository import converting, open_records, waiting
from depository.models import Account, Distribution, Entitlement, Product, Split
from depository.requests.kinds import APPROVED, PENDING
from ledger.journal import Lock, Move, post
from ledger.mandates import mandated
from ledger.models import BANK, REGISTRY
from settlement import claim_changes, splitting


class Share(NamedTuple):
    account: str
    participant: str
    before: int
    after: int
    cash_minor: int


def carry_out(act: Act, split: Split) -> None:
    split.save(force_insert=True)
    _convert_later_income(act, split)  # While its claims' trades are still in their own units.
    new = new_units.in_holdings(split)
    splitting.convert(act, split, new.net)
    open_records.before(act, "split", split)
    _post(act, split, list(shares(new)))
    for one in new.short:
        if one.lacking:
            new_units.owe_the_rest(act, split, one)
    open_records.after(act, "split", split)
    waiting.offer_all_due(act)


def shares(new: NewUnits) -> Iterator[Share]:
    owners = Account.objects.filter(pk__any=list({*new.held, *new.net})).order_by("pk")
    for account, participant in owners.values_list("pk", "participant"):
        fraction = (new.held[account] - new.net[account]) * new.split.ratio % 1
        cash_minor = new.split.cash_minor(fraction)
        yield Share(account, participant, new.held[account], new.converted(account), cash_minor)


def _convert_later_income(act: Act, split: Split) -> None:
    """A rate with a later record date is for the new units, though the books were in the old."""
    later = Distribution.objects.filter(
        product=split.isin,
        status__in=(PENDING, APPROVED),
        holders_fixed=True,
        record_date__gt=split.record_date,
    )
    for paid in map(batch.known, later.order_by("pk")):
        _convert_entitlements(act, split, paid)
        claim_changes.convert(act, split, paid)
        paid.paper.tell(act, converting.split_note(split))


def _convert_entitlements(act: Act, split: Split, paid: Distribution) -> None:
    new = new_units.in_entitlements(act, split, paid)
    after = {code: new.converted(code) for code in sorted({*new.held, *new.net})}
    Entitlement.objects.filter(distribution=paid.pk).delete()
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((paid.pk, code, size, paid.earned_minor(size)) for code, size in after.items() if size),
    )


def _post(act: Act, split: Split, found: Sequence[Share]) -> None:
    isin, currency = split.isin, batch.get(Product, split.isin).currency
    moves = []
    for one in found:
        ends = (REGISTRY, one.account) if one.after > one.before else (one.account, REGISTRY)
        moves.append(Move(*ends, isin, abs(one.after - one.before)))
        moves.append(Move(BANK, one.participant, currency, one.cash_minor, one.account))
    locked = new_units.old_locks(split).values_list("holder", "reason").annotate(Sum("change"))
    locks = [
        Lock(holder, isin, split.quantity(int(size)) - int(size), reason)
        for holder, reason, size in locked.order_by("holder", "reason")
    ]
    debited = {(move.source, move.asset) for move in moves} | {(one.holder, isin) for one in locks}
    with mandated(act, *debited):
        post(act, "reorganisation", split.request.reference, moves, locks)
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((split.pk, one.account, one.after, one.cash_minor) for one in found),
    )
