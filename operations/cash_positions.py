"""What each participant has still to fund. Every page that shows this figure takes it from here."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from django.db.models import F

from core.actors import CSD
from core.acts import Act
from core.money import KZT, Money
from futures import arrears
from ledger.balances import Key
from ledger.models import Position
from ledger.sorts import is_cash
from operations.dry_run import coming_days
from operations.models import Need
from settlement.funding import net_needs


class CashPosition(NamedTuple):
    """In one currency, for all that is due up to the day."""

    day: date
    party: str
    currency: str
    # Negative if it receives.
    net_need_minor: int
    # What the forecast finds beyond that: gross purchases, and receipts that will not come.
    further_need_minor: int
    arrears_minor: int
    free_minor: int

    @property
    def needed_minor(self) -> int:
        return self.net_need_minor + self.further_need_minor + self.arrears_minor

    @property
    def to_fund(self) -> Money:
        return Money(max(0, self.needed_minor - self.free_minor), self.currency)

    @property
    def status(self) -> str:
        return "short" if self.to_fund.minor else "covered"


def of_party(act: Act, party: str) -> list[CashPosition]:
    """For the next day that can settle, and for each later day that brings a change."""
    found, latest = [], dict[str, CashPosition]()
    for day in coming_days(act):
        for one in on_day(day, party=party):
            before = latest.get(one.currency)
            if not before or before.needed_minor != one.needed_minor:
                found.append(one)
            latest[one.currency] = one
    return found


def shortfalls(positions: list[CashPosition]) -> Iterator[CashPosition]:
    """Those that ask for more than an earlier day does."""
    asked = Counter[str]()
    for one in positions:
        if one.to_fund.minor > asked[one.currency]:
            asked[one.currency] = one.to_fund.minor
            yield one


def on_day(day: date, party: str = "") -> list[CashPosition]:
    """Of one participant, or of all. Only the further need waits for the forecast's next run."""
    only = {"party": party} if party else {}
    needs, foreseen = net_needs(day, **only), _foreseen(day, **only)
    owing = Counter({(code, KZT): size for code, size in arrears.unpaid().items() if size > 0})
    keys = {*+needs, *-needs, *foreseen, *(key for key in owing if party in ("", key[0]))}
    held = Position.objects.filter(is_cash=True, holder__in={party, *(key[0] for key in keys)})
    free = Counter({(one.holder, one.asset): one.free for one in held})

    def further(key: Key) -> int:
        if not (short := foreseen.get(key)):
            return 0
        # The two agree, unless cash has come or gone since the forecast.
        return max(0, int(min(short.need, free[key] + short.shortfall)) - needs[key])

    return [
        CashPosition(day, *key, needs[key], further(key), owing[key], free[key])
        for key in sorted(keys | free.keys())
        if key[0] != CSD
    ]


def _foreseen(day: date, **only: str) -> dict[Key, Need]:
    """The forecast says nothing of a day on which a shortfall is only carried over."""
    rows = Need.objects.filter(day__lte=day, holder=F("party"), **only).order_by("day")
    latest = {(one.holder, one.asset): one for one in rows if is_cash(one.asset)}
    return {key: one for key, one in latest.items() if one.shortfall}
