"""A split that is approved late finds holdings that are partly in its new units already."""

from collections import Counter
from datetime import time
from math import ceil
from typing import NamedTuple

from core.actors import CSD
from core.acts import Act
from core.calendar import DAY
from core.clock import combine
from core.phrases import say
from corporate.moved import successors_since
from depository.models import Account, Split
from depository.notices import notify
from depository.open_records import Successors
from ledger.balances import postings_between
from ledger.mandates import mandated
from ledger.models import REGISTRY
from settlement import claims, obligations
from settlement.models import GROSS, OTHER, SETTLED, Obligation

# The entries by which securities leave an account, other than in a settlement.
PASSING_ON = ("transfer", "security_interest", "uplift", "account_move")


class ShortDelivery(NamedTuple):
    """It was for old units, and its seller made it with new ones."""

    delivery: Obligation
    seller_account: str
    buyer_account: str
    lacking: int


class NewUnits(NamedTuple):
    # What each account has received in them, less what it has delivered.
    net: Counter[str]
    short: list[ShortDelivery]


def settled_since(act: Act, split: Split) -> list[Obligation]:
    if act.day <= split.record_date:
        return []
    parties = Account.objects.values("participant")  # There is an index of sellers and days.
    settled = Obligation.objects.filter(
        seller__in=parties, settled_on__gt=split.record_date, isin=split.isin, status=SETTLED
    )
    return list(settled.order_by("settled_on", "pk"))


def is_in_them(split: Split, one: Obligation) -> bool:
    return one.units_day > split.record_date


def trace(split: Split, held: Counter[str], settled: list[Obligation]) -> NewUnits:
    if not (traded := [one for one in settled if is_in_them(split, one)]):
        return NewUnits(Counter(), [])
    # One that has moved can still have an entitlement, for the income that it must pass on.
    gone = {old: new for old, new in successors_since(split.record_date).items() if not held[old]}
    while True:
        found = _follow(split, held, traded, settled, gone)
        short = {code for code, size in found.net.items() if converted(split, held[code], size) < 0}
        if not short:
            return found
        # An account never had that many new units, so its latest trade can only have been in old.
        side = 0 if split.ratio < 1 else 1  # A reverse split overdraws a seller, a split a buyer.
        theirs = [one for one in traded if _ends(one, gone)[side] in short]
        traded.remove((theirs or traded)[-1])


def _follow(
    split: Split,
    held: Counter[str],
    traded: list[Obligation],
    settled: list[Obligation],
    gone: Successors,
) -> NewUnits:
    found = NewUnits(Counter(), [])
    for one in traded:
        seller, buyer = _ends(one, gone)
        found.net[buyer] += one.quantity
        found.net[seller] -= one.quantity
    if any(size > held[code] for code, size in found.net.items()):
        _follow_transfers(split, held, found.net, gone)
        _follow_deliveries(split, held, found, settled, gone)
    return found


def converted(split: Split, held: int, new: int) -> int:
    return split.quantity(held - new) + new


def _ends(one: Obligation, gone: Successors) -> tuple[str, str]:
    seller, buyer = one.seller_account, one.buyer_account
    return gone.get(seller, seller), gone.get(buyer, buyer)


def _follow_transfers(
    split: Split, held: Counter[str], new: Counter[str], gone: Successors
) -> None:
    """An account that holds fewer than it has bought in the new units has passed those on."""
    since = postings_between(combine(split.record_date + DAY, time.min))
    moved = since.filter(asset=split.isin, entry__cause__in=PASSING_ON).order_by("pk")
    for *ends, size in moved.values_list("source", "destination", "quantity"):
        source, destination = (gone.get(code, code) for code in ends)
        if (passed_on := min(size, new[source] - held[source])) > 0:
            new[source] -= passed_on
            new[destination] += passed_on
    del new[REGISTRY]


def _follow_deliveries(
    split: Split, held: Counter[str], found: NewUnits, settled: list[Obligation], gone: Successors
) -> None:
    """One that the split would still overdraw has delivered them as old ones, lately."""
    if (gain := split.ratio - 1) <= 0:
        return
    unchecked = [one for one in settled if not (is_in_them(split, one) or one.locking)]
    while True:
        after = {code: converted(split, held[code], size) for code, size in found.net.items()}
        overdrawn = (one for one in reversed(unchecked) if after.get(_ends(one, gone)[0], 0) < 0)
        if not (one := next(overdrawn, None)):
            return
        unchecked.remove(one)
        seller, buyer = _ends(one, gone)
        passed_on = min(one.quantity, ceil(-after[seller] / gain))
        found.net[seller] -= passed_on
        found.net[buyer] += passed_on
        found.short.append(ShortDelivery(one, seller, buyer, int(passed_on * gain)))


def owe_the_rest(act: Act, split: Split, short: ShortDelivery) -> None:
    """It has been paid for, so it is free of payment, and earns from that delivery's day."""
    one = short.delivery
    seller, buyer = (
        Account.objects.get(pk=code).participant_id
        for code in (short.seller_account, short.buyer_account)
    )
    today = act.calendar.settlement_day_from(act.day)
    with mandated(act, (short.seller_account, split.isin)):
        rest = obligations.create(
            act,
            obligations.part_reference(one, "rest"),
            origin=OTHER,
            stream=GROSS,
            seller=seller,
            buyer=buyer,
            seller_account=short.seller_account,
            buyer_account=short.buyer_account,
            isin=split.isin,
            quantity=short.lacking,
            units_date=split.record_date + DAY,
            currency=one.currency,
            amount_minor=0,
            traded_at=one.traded_at,
            settlement_date=today,
            first_due_date=one.settled_on,
        )
    text = say(
        "{reference} was for old units, and was delivered in new ones. {rest} delivers the "
        "{quantity} that are lacking.",
        reference=one.reference,
        rest=rest.reference,
        quantity=short.lacking,
    )
    act.record(rest.subject, text)
    notify(act, {seller, buyer} - {CSD}, text, rest.link)
    claims.catch_up(act, rest)
