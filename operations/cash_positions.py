"""What each participant has still to fund. Every page that shows this figure takes it from here."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from django.db.models import F

from core.actors import CSD
from core.acts import Act
from core.money import KZT, Money
from depository.models import Participant
from futures import arrears
from ledger.balances import Key
from ledger.models import Position
from ledger.sorts import is_cash
from operations.dry_run import coming_days
from operations.models import Need
from repo.models import OPEN, Repo
from settlement.funding import gross_needs_by, net_needs_by

_SIDES = ("product", "seller_account", "buyer_account")


class CashPosition(NamedTuple):
    """In one currency, for all that is due up to the day."""

    day: date
    party: str
    currency: str
    # Negative if it receives.
    net_need_minor: int
    # Repo calls, gross purchases, and the receipts that the forecast expects to fail.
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
    for one in coming(act, party):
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


def coming(act: Act, party: str = "") -> list[CashPosition]:
    """Of one participant or of all, day by day. Only lost receipts wait for the forecast."""
    days, only = coming_days(act), {"party": party} if party else {}
    needs, gross = net_needs_by(days, **only), gross_needs_by(days, party)
    forecast = Need.objects.filter(holder=F("party"), **only).order_by("day")
    foreseen = [one for one in forecast if is_cash(one.asset)]
    unpaid = arrears.unpaid().items()
    owing = +Counter({(code, KZT): size for code, size in unpaid if party in ("", code)})
    holders = Participant.objects.filter(pk=party) if party else Participant.objects.all()
    held = Position.objects.filter(is_cash=True, holder__in=holders)
    free = Counter({(one.holder, one.asset): one.free for one in held})

    called = list(Repo.objects.filter(status=OPEN, call_minor__gt=0).select_related(*_SIDES))

    found = []
    for day in days:
        calls = _calls(called, day, party)
        purchases = +Counter({key: n for key, n in gross[day].items() if party in ("", key[0])})
        # The forecast says nothing of a day on which a shortfall is only carried over.
        latest = {(one.holder, one.asset): one for one in foreseen if one.day <= day}
        for key in sorted({*+needs[day], *-needs[day], *latest, *owing, *calls, *purchases, *free}):
            need = needs[day][key]
            further = max(purchases[key], _further(latest.get(key), need, free[key])) + calls[key]
            found.append(CashPosition(day, *key, need, further, owing[key], free[key]))
    return [one for one in found if one.party != CSD]


def _calls(called: list[Repo], day: date, party: str) -> Counter[Key]:
    """From its closing date, a repo's closing amount takes the place of its call."""
    due = Counter[Key]()
    for repo in called:
        payer = repo.party(repo.called_side)
        if party in ("", payer) and (repo.call_day or day) <= day < repo.closing_date:
            due[payer, repo.currency] += repo.call_minor or 0
    return due


def _further(foreseen: Need | None, net_need_minor: int, free_minor: int) -> int:
    if not (foreseen and foreseen.shortfall):
        return 0
    # The two agree, unless cash has come or gone since the forecast.
    return max(0, int(min(foreseen.need, free_minor + foreseen.shortfall)) - net_need_minor)
