"""A split, a reverse split or a bonus issue: the holdings and locks of a product follow one ratio.

Each sort of open record converts itself, through the table in depository/open_records.py.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import time
from typing import NamedTuple

from django.db.models import Sum

from core import batch
from core.acts import Act
from core.calendar import DAY
from core.clock import combine
from depository import converting, open_records, waiting
from depository.models import Account, Distribution, Entitlement, Product, Split
from depository.requests.kinds import APPROVED, PENDING
from ledger.balances import postings_between
from ledger.journal import Lock, Move, post
from ledger.mandates import mandated
from ledger.models import BANK, REGISTRY, LockChange, Position
from settlement import claims
from settlement.models import SETTLED, Obligation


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
    _post(act, split)
    open_records.after(act, "split", split)
    waiting.offer_all_due(act)


def shares(act: Act, split: Split) -> Iterator[Share]:
    """Each holder's, on today's holdings."""
    positions = Position.objects.filter(asset=split.isin, balance__gt=0)
    held = Counter(dict(positions.values_list("holder", "balance")))
    new = _received_in_new_units(split, held, _settled_in_new_units(act, split))
    owners = Account.objects.filter(pk__any=list({*held, *new})).order_by("pk")
    for account, participant in owners.values_list("pk", "participant"):
        old = held[account] - new[account]
        cash_minor = split.cash_minor(old * split.ratio % 1)
        after = split.quantity(old) + new[account]
        yield Share(account, participant, held[account], after, cash_minor)


def _settled_in_new_units(act: Act, split: Split) -> list[Obligation]:
    """A split that is approved late finds trades that were made, and settled, after its date."""
    if act.day <= split.record_date:
        return []
    parties = Account.objects.values("participant")  # There is an index of sellers and days.
    settled = Obligation.objects.filter(
        seller__in=parties, settled_on__gt=split.record_date, isin=split.isin, status=SETTLED
    )
    return [one for one in settled.order_by("pk") if one.units_day > split.record_date]


def _received_in_new_units(
    split: Split, held: Counter[str], settled: Sequence[Obligation]
) -> Counter[str]:
    net: Counter[str] = Counter()
    for one in settled:
        net[one.buyer_account] += one.quantity
        net[one.seller_account] -= one.quantity
    if any(size > held[code] for code, size in net.items()):
        _follow_transfers(split, held, net)
    # If a seller never had that many new units, they can only have been old ones.
    if any(split.quantity(held[code] - size) + size < 0 for code, size in net.items()):
        return Counter()
    return net


def _follow_transfers(split: Split, held: Counter[str], new: Counter[str]) -> None:
    """An account that holds fewer than it has bought in the new units has passed those on."""
    since = postings_between(combine(split.record_date + DAY, time.min))
    moved = since.filter(asset=split.isin, entry__cause="transfer").order_by("pk")
    for source, destination, size in moved.values_list("source", "destination", "quantity"):
        if (passed_on := min(size, new[source] - held[source])) > 0:
            new[source] -= passed_on
            new[destination] += passed_on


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
        claims.convert(act, split, paid)
        paid.paper.tell(act, converting.split_note(split))


def _convert_entitlements(act: Act, split: Split, paid: Distribution) -> None:
    rows = Entitlement.objects.filter(distribution=paid.pk)
    held = Counter(dict(rows.values_list("account").annotate(Sum("quantity"))))
    # What an automatic repo delivers still earns for its seller.
    settled = [
        one
        for one in _settled_in_new_units(act, split)
        if one.settled_on and one.settled_on <= paid.record_date and not one.locking
    ]
    new = _received_in_new_units(split, held, settled)
    accounts = sorted({*held, *new})
    after = {code: split.quantity(int(held[code]) - new[code]) + new[code] for code in accounts}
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
    locked = LockChange.objects.filter(asset=isin).values_list("holder", "reason")
    new = {f"request:{one.request_id}" for one in _settled_in_new_units(act, split) if one.locking}
    locks = [
        Lock(holder, isin, split.quantity(int(size)) - int(size), reason)
        for holder, reason, size in locked.annotate(Sum("change")).order_by("holder", "reason")
        if reason not in new
    ]
    debited = {(move.source, move.asset) for move in moves} | {(one.holder, isin) for one in locks}
    with mandated(act, *debited):
        post(act, "reorganisation", split.request.reference, moves, locks)
    batch.copy(
        Entitlement,
        ("distribution_id", "account_id", "quantity", "amount_minor"),
        ((split.pk, one.account, one.after, one.cash_minor) for one in found),
    )
