"""For a split that is approved after its record date, works out which holdings are already in the
new units.
"""

from collections import Counter
from collections.abc import Iterable
from datetime import date, time
from math import ceil
from typing import NamedTuple

from django.db.models import QuerySet, Sum

from core.actors import CSD
from core.acts import Act
from core.calendar import DAY, Time
from core.clock import combine
from core.messages import msg
from core.refusals import NotAllowed
from corporate.models import Distribution, Entitlement
from depository.models import Account, Split
from depository.models.moves import successors_since
from depository.notifications.notices import notify
from depository.pending_splits import entered_splits
from ledger.balances import postings_between
from ledger.mandates import debit_mandate
from ledger.models import REGISTRY, LockChange, Position
from settlement import claims, obligations
from settlement.models import GROSS, OTHER, Obligation

# The entries by which securities leave an account, other than in a settlement.
PASSING_ON = ("transfer", "security_interest", "uplift", "account_move")


class ShortDelivery(NamedTuple):
    """A delivery of old units that its seller made with new ones."""

    delivery: Obligation
    seller_account: str
    buyer_account: str
    lacking: int


class NewUnits:
    """What each account holds in the new units, traced through the settlements since the record
    date.
    """

    def __init__(
        self, split: Split, held: Counter[str], locked: Counter[str], settled: list[Obligation]
    ) -> None:
        """`locked` is the part of `held` that is known to be in the old units."""
        self.split, self.held, self.locked = split, held, locked
        # What each account has received in the new units, less what it has delivered.
        self.net: Counter[str] = Counter()
        self.short: list[ShortDelivery] = []
        if traded := [one for one in settled if _is_in_new_units(split, one)]:
            # An account that has moved can still have an entitlement, for the income that it must
            # pass on.
            moved = successors_since(split.record_date)
            self._gone = {old: new for old, new in moved.items() if not held[old]}
            self._trace(traded, settled)

    def converted(self, account: str) -> int:
        return self.split.quantity(self.held[account] - self.net[account]) + self.net[account]

    def _spare(self, account: str) -> int:
        """Negative if the split would overdraw the account, or leave it less than is locked."""
        return self.converted(account) - self.split.quantity(self.locked[account])

    def _missing(self, account: str) -> int:
        """How many more new units the account has received than it can still have."""
        return self.net[account] - self.held[account] + self.locked[account]

    def _ends(self, one: Obligation) -> tuple[str, str]:
        seller, buyer = one.seller_account, one.buyer_account
        return self._gone.get(seller, seller), self._gone.get(buyer, buyer)

    def _trace(self, traded: list[Obligation], settled: list[Obligation]) -> None:
        # A reverse split overdraws a seller, and a split a buyer.
        side = 0 if self.split.ratio < 1 else 1
        while True:
            self.net, self.short = Counter(), []
            for one in traded:
                self._pass_on(*self._ends(one), one.quantity)
            if any(self._missing(code) > 0 for code in self.net):
                self._follow_transfers()
                self._follow_deliveries(settled)
            if not (overdrawn := {code for code in self.net if self._spare(code) < 0}):
                return
            # The account never had that many new units, so its latest trade must have been in old
            # ones.
            theirs = [one for one in traded if self._ends(one)[side] in overdrawn]
            traded.remove((theirs or traded)[-1])

    def _pass_on(self, source: str, destination: str, units: int) -> None:
        self.net[source] -= units
        self.net[destination] += units

    def _follow_transfers(self) -> None:
        """An account that has fewer than it has bought in the new units has passed those on."""
        since = postings_between(combine(self.split.record_date + DAY, time.min))
        moved = since.filter(asset=self.split.isin, entry__cause__in=PASSING_ON).order_by("pk")
        for *ends, size in moved.values_list("source", "destination", "quantity"):
            source, destination = (self._gone.get(code, code) for code in ends)
            if (units := min(size, self._missing(source))) > 0:
                self._pass_on(source, destination, units)
        del self.net[REGISTRY]

    def _follow_deliveries(self, settled: list[Obligation]) -> None:
        """An account that the split would still overdraw has recently delivered new units as old
        ones.
        """
        if (gain := self.split.ratio - 1) <= 0:
            return
        unchecked = [
            one for one in settled if not (_is_in_new_units(self.split, one) or one.locking)
        ]
        while overdrawn := [one for one in unchecked if self._spare(self._ends(one)[0]) < 0]:
            unchecked.remove(one := overdrawn[-1])
            seller, buyer = self._ends(one)
            units = min(one.quantity, ceil(-self._spare(seller) / gain))
            self._pass_on(seller, buyer, units)
            self.short.append(ShortDelivery(one, seller, buyer, int(units * gain)))


def new_units_in_holdings(split: Split) -> NewUnits:
    positions = Position.objects.filter(asset=split.isin, balance__gt=0)
    held = Counter(dict(positions.values_list("holder", "balance")))
    settled = _settled_since(split)
    new_repos = [one for one in settled if one.locking and _is_in_new_units(split, one)]
    return NewUnits(split, held, _by_holder(_locks(split, new_repos)), settled)


def after_earlier_splits(held: Counter[str], isin: str, record_date: date) -> Counter[str]:
    """What these holdings will be once the pending splits before that date are carried out."""
    earlier = [split for split in entered_splits(isin) if split.record_date < record_date]
    for split in sorted(earlier, key=lambda split: split.record_date):
        new = new_units_in_holdings(split).net
        held = Counter(
            {code: split.quantity(size - new[code]) + new[code] for code, size in held.items()}
        )
    return held


def new_units_in_entitlements(act: Act, split: Split, paid: Distribution) -> NewUnits:
    """The new units in a later record date's entitlements.

    What an automatic repo delivers still earns for its seller.
    """
    rows = Entitlement.objects.filter(distribution=paid.pk).values_list("account")
    held = Counter({code: int(size) for code, size in rows.annotate(Sum("quantity"))})
    settled = [
        one
        for one in _settled_since(split)
        if one.settled_on and one.settled_on <= paid.record_date and not one.locking
    ]
    repos = Obligation.objects.filter(isin=split.isin, locking__gt=0, request__isnull=False)
    locks = _locks(split, repos).filter(entry__at__lt=act.calendar.at(paid.record_date, Time.CLOSE))
    return NewUnits(split, held, _by_holder(locks) & held, settled)


def old_locks(split: Split) -> QuerySet[LockChange]:
    """All locks except those of automatic repos that were made in the new units."""
    opened = (one for one in _settled_since(split) if one.locking and _is_in_new_units(split, one))
    return _locks(split, opened)


def _locks(split: Split, but_for: Iterable[Obligation]) -> QuerySet[LockChange]:
    repos = [f"request:{one.request_id}" for one in but_for]
    return LockChange.objects.filter(asset=split.isin).exclude(reason__in=repos)


def _by_holder(locks: QuerySet[LockChange]) -> Counter[str]:
    """A broker's earmark is left out, since it takes the fills of its order in either units."""
    rows = locks.exclude(reason__startswith="earmark:").values_list("holder")
    return Counter({holder: int(size) for holder, size in rows.annotate(Sum("change"))})


def _settled_since(split: Split) -> list[Obligation]:
    settled = Obligation.settled_since(split.isin, split.record_date + DAY)
    return list(settled.order_by("settled_on", "pk"))


def _is_in_new_units(split: Split, one: Obligation) -> bool:
    return one.units_day > split.record_date


def require_no_new_units(account: str, isin: str) -> None:
    """Refuse a new lock on an account with new units, since the lock's units would be ambiguous."""
    if any(new_units_in_holdings(split).net[account] for split in entered_splits(isin)):
        raise NotAllowed(
            "{account} has traded in the new units of a reorganisation that awaits approval. "
            "Approve or cancel that first.",
            account=account,
        )


def create_residual_delivery(act: Act, split: Split, short: ShortDelivery) -> None:
    """The missing quantity is paid for, so it goes free of payment and earns from the first
    delivery.
    """
    one = short.delivery
    seller, buyer = (
        Account.objects.get(pk=code).participant_id
        for code in (short.seller_account, short.buyer_account)
    )
    today = act.calendar.settlement_day_from(act.day)
    with debit_mandate(act, (short.seller_account, split.isin)):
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
    text = msg(
        "{reference} was agreed in old units but delivered in new ones. {rest} delivers the "
        "missing {quantity}.",
        reference=one.reference,
        rest=rest.reference,
        quantity=short.lacking,
    )
    act.audit(rest.subject, text)
    notify(act, {seller, buyer} - {CSD}, text, rest.link)
    claims.raise_missed(act, rest)
