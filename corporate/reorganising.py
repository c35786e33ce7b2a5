"""A split, a reverse split or a bonus issue: the holdings and locks of a product follow one ratio.

Each sort of open record converts itself, through the table in depository/open_records.py.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from django.db.models import Sum

from core import batch
from core.acts import Act
from core.phrases import say
from corporate import new_units
from depository import converting, open_records, waiting
from depository.models import Account, Distribution, Entitlement, Product, Split
from depository.requests.kinds import APPROVED, PENDING
from ledger.journal import Lock, Move, post
from ledger.mandates import mandated
from ledger.models import BANK, REGISTRY, LockChange, Position
from settlement import claim_changes


class Share(NamedTuple):
    account: str
    participant: str
    before: int
    after: int
    cash_minor: int


def carry_out(act: Act, split: Split) -> None:
    split.save(force_insert=True)
    _convert_later_income(act, split)  # While its claims' trades are still in their own units.
    open_records.before(act, "split", split)
    short = new_units.trace(split, _held(split), new_units.settled_since(act, split)).short
    _post(act, split)
    for one in short:
        if one.lacking:
            new_units.owe_the_rest(act, split, one)
    open_records.after(act, "split", split)
    waiting.offer_all_due(act)


def shares(act: Act, split: Split) -> Iterator[Share]:
    """Each holder's, on today's holdings."""
    held = _held(split)
    new = new_units.trace(split, held, new_units.settled_since(act, split)).net
    owners = Account.objects.filter(pk__any=list({*held, *new})).order_by("pk")
    for account, participant in owners.values_list("pk", "participant"):
        old = held[account] - new[account]
        cash_minor = split.cash_minor(old * split.ratio % 1)
        after = split.quantity(old) + new[account]
        yield Share(account, participant, held[account], after, cash_minor)


def _held(split: Split) -> Counter[str]:
    positions = Position.objects.filter(asset=split.isin, balance__gt=0)
    return Counter(dict(positions.values_list("holder", "balance")))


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
    rows = Entitlement.objects.filter(distribution=paid.pk)
    held = Counter(dict(rows.values_list("account").annotate(Sum("quantity"))))
    # What an automatic repo delivers still earns for its seller.
    settled = [
        one
        for one in new_units.settled_since(act, split)
        if one.settled_on and one.settled_on <= paid.record_date and not one.locking
    ]
    new = new_units.trace(split, held, settled).net
    accounts = sorted({*held, *new})
    after = {code: new_units.converted(split, int(held[code]), new[code]) for code in accounts}
    rows.delete()
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((paid.pk, code, size, paid.earned_minor(size)) for code, size in after.items() if size),
    )


def _post(act: Act, split: Split) -> None:
    isin, currency = split.isin, batch.get(Product, split.isin).currency
    found, moves = list(shares(act, split)), []
    for one in found:
        ends = (REGISTRY, one.account) if one.after > one.before else (one.account, REGISTRY)
        moves.append(Move(*ends, isin, abs(one.after - one.before)))
        moves.append(Move(BANK, one.participant, currency, one.cash_minor, one.account))
    locks = _lock_changes(act, split, found)
    debited = {(move.source, move.asset) for move in moves} | {(one.holder, isin) for one in locks}
    with mandated(act, *debited):
        post(act, "reorganisation", split.request.reference, moves, locks)
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((split.pk, one.account, one.after, one.cash_minor) for one in found),
    )


def _lock_changes(act: Act, split: Split, found: Sequence[Share]) -> list[Lock]:
    changes = LockChange.objects.filter(asset=split.isin).values_list("holder", "reason")
    rows = changes.annotate(Sum("change")).order_by("holder", "reason")
    before = {(holder, reason): int(size) for holder, reason, size in rows}
    locking = (one for one in new_units.settled_since(act, split) if one.locking)
    new = {f"request:{one.request_id}" for one in locking if new_units.is_in_them(split, one)}
    after = {key: size if key[1] in new else split.quantity(size) for key, size in before.items()}
    free = Counter({one.account: one.after for one in found})
    for (holder, _reason), size in after.items():
        free[holder] -= size
    if -free:
        _leave_out_new_units(act, split, after, free)
    return [
        Lock(holder, split.isin, size - before[holder, reason], reason)
        for (holder, reason), size in after.items()
    ]


def _leave_out_new_units(
    act: Act, split: Split, locked: dict[tuple[str, str], int], free: Counter[str]
) -> None:
    """Locks outgrow a holding only if the newest took units that were bought as new ones."""
    locking = converting.open_requests(split.isin, "security_interests", "uplifts")
    newest_first = {one.request.subject: one for one in reversed(locking)}
    holders = {reason: holder for (holder, reason), size in locked.items() if size}
    for reason, request in newest_first.items():
        if not (holder := holders.get(reason)) or free[holder] >= 0:
            continue
        unconverted = ceil(locked[holder, reason] / max(split.ratio, Fraction(1)))
        left = max(locked[holder, reason] + free[holder], unconverted)
        free[holder] += locked[holder, reason] - left
        locked[holder, reason] = left
        for record in filter(None, (request, request.contract)):
            for name in ("quantity", "locked", "asked", "under_notice"):
                if size := getattr(record, name, None):
                    setattr(record, name, min(size, left))
        request.tell(
            act,
            say(
                "It took securities that were in the new units already, so it is for {quantity}.",
                quantity=left,
            ),
        )
