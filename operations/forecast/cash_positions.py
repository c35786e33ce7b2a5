"""Projected cash positions: how much each participant still has to fund.

The figure is all that the participant must pay up to a day, less the net receipts that it can count
on, less its free cash, plus what would first repay an advance. Only the receipts that will fail
come from the stored forecast; the rest is read live. Every page takes the figure from here.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from django.db.models import F, Q, QuerySet, Sum

from core.actors import CSD
from core.acts import Act
from core.money import KZT, Money
from depository.models import Participant
from fails import advances
from futures import arrears
from ledger.balances import PositionKey
from ledger.models import Position
from operations.forecast.projection import forecast_days
from operations.models import LostReceipts
from repo.models import OPEN, Repo
from settlement import cycles, earmarks
from settlement.funding import net_needs_by
from settlement.models import CONVERSION_OUT, FUNDING, GROSS, MAIN, PENDING, REPO, Obligation, Total

_SIDES = ("product", "seller_account", "buyer_account")


class CashPosition(NamedTuple):
    """A participant's position in one currency, for all that is due up to `day`."""

    day: date
    party: str
    currency: str
    # Negative for a net receiver.
    net_need_minor: int
    # Repo calls, gross purchases, and the receipts that will fail or come too late.
    further_need_minor: int
    arrears_minor: int
    free_minor: int
    # What the fund takes from the next credits, for its advances, before they cover the need.
    repayment_minor: int = 0

    @property
    def needed_minor(self) -> int:
        return self.net_need_minor + self.further_need_minor + self.arrears_minor

    @property
    def lacking_minor(self) -> int:
        return max(0, self.needed_minor - self.free_minor)

    @property
    def to_fund(self) -> Money:
        """The whole sum that has to arrive."""
        return Money(self.lacking_minor + self.repayment_minor, self.currency)

    @property
    def status(self) -> str:
        return "short" if self.to_fund.minor else "covered"


class OffCyclePayment(NamedTuple):
    """A payment that is made outside the net settlement cycles."""

    position: PositionKey
    amount_minor: int
    due: date
    replaced_on: date = date.max


class CashDay(NamedTuple):
    """A position, with what its own day's obligations pay and bring."""

    position: CashPosition
    to_pay_minor: int
    to_receive_minor: int


def positions_for(act: Act, party: str) -> list[CashPosition]:
    """A participant's positions on the next settlement day, and on later days that differ."""
    found, latest = [], dict[str, CashPosition]()
    projected = projected_positions(act, party)
    for day in forecast_days(act):
        # A position that has come back to nothing is not among those projected.
        of_day = {currency: _nothing(day, party, currency) for currency in latest}
        of_day |= {one.currency: one for one in projected if one.day == day}
        for currency, one in sorted(of_day.items()):
            before = latest.get(currency)
            if not before or _needs(before) != _needs(one):
                found.append(one)
        latest = of_day
    return found


def _needs(one: CashPosition) -> tuple[int, int, int]:
    return one.needed_minor, one.net_need_minor, one.repayment_minor


def by_day(act: Act, party: str, positions: list[CashPosition]) -> Iterator[CashDay]:
    """Each day's net result of the cycles, plus its gross purchases and sales in full.

    `positions` are those of `positions_for`. What is overdue counts on the first day.
    """
    days = forecast_days(act)
    paid, received = Counter[tuple[date, str]](), Counter[tuple[date, str]]()

    def first_from(due: date) -> date:
        return next(day for day in days if day >= due)

    for one in _gross_purchases(days[-1], party):
        paid[first_from(one.due), one.position[1]] += one.amount_minor
    sales = _gross_due(days[-1]).filter(payee=party).values_list("settlement_date", "currency")
    for due, currency, minor in sales.annotate(Sum("amount_minor")):
        received[first_from(due or date.min), currency] += int(minor)

    changed = {(one.day, one.currency): one for one in positions}
    latest: dict[str, CashPosition] = {}
    for day, currency in sorted({*changed, *+paid, *+received}):
        before = latest.get(currency) or _nothing(day, party, currency)
        now = latest[currency] = changed.get((day, currency)) or before._replace(day=day)
        net = now.net_need_minor - before.net_need_minor
        yield CashDay(
            now, max(0, net) + paid[day, currency], max(0, -net) + received[day, currency]
        )


def _nothing(day: date, party: str, currency: str) -> CashPosition:
    return CashPosition(day, party, currency, 0, 0, 0, 0)


def shortfalls(positions: list[CashPosition]) -> Iterator[CashPosition]:
    """The positions that need more funding than any earlier day's does."""
    asked = Counter[str]()
    for one in positions:
        if one.to_fund.minor > asked[one.currency]:
            asked[one.currency] = one.to_fund.minor
            yield one


def position_on(act: Act, day: date, position: PositionKey, asker: str) -> CashPosition | None:
    """The position on the first settlement day from `day`. Cached, as pages ask for each row."""
    whose = "" if asker == CSD else asker
    if (topic := f"cash positions of {whose}") not in act.found:
        act.found[topic] = by_holder = defaultdict(list)
        for one in projected_positions(act, whose):
            by_holder[one.party, one.currency].append(one)
    return next((one for one in act.found[topic][position] if one.day >= day), None)


def projected_positions(act: Act, party: str = "") -> list[CashPosition]:
    """Daily positions of one participant, or of all participants if `party` is empty."""
    days, only = forecast_days(act), {"party": party} if party else {}
    needs, in_repo_cycle = net_needs_by(days, **only), _in_repo_cycle(days, **only)
    to_agents = _to_agents(days, party)
    payments = [*_gross_purchases(days[-1], party), *_repo_payments(days[-1])]
    payments = [one for one in payments if party in ("", one.position[0])]
    forecast = list(LostReceipts.objects.filter(**only))
    unpaid = arrears.unpaid().items()
    owing = +Counter({(code, KZT): size for code, size in unpaid if party in ("", code)})
    holders = Participant.objects.filter(pk=party) if party else Participant.objects.all()
    held = Position.objects.filter(is_cash=True, holder__in=holders)
    free = Counter({(one.holder, one.asset): one.free for one in held})

    found, spent_before = [], Counter[PositionKey]()
    for day in days:
        # Needs beyond the net need: those due by the close, and those due by the main cycle.
        by_close, by_main = Counter[PositionKey](), Counter[PositionKey]()
        for payment in payments:
            if payment.due <= day < payment.replaced_on:
                by_close[payment.position] += payment.amount_minor
                by_main[payment.position] += payment.amount_minor * (payment.due < day)
        for lost in forecast:
            if lost.day == day:
                by_close[lost.party, lost.currency] += int(lost.amount_minor)
                by_main[lost.party, lost.currency] += int(lost.in_main_cycle_minor)
        due = {*+needs[day], *-needs[day], *by_close, *in_repo_cycle[day], *to_agents[day]}
        for key in sorted({*due, *owing, *free}):
            need, further = needs[day][key], by_close[key]
            late_receipts = -in_repo_cycle[day][key]
            if late_receipts > 0 and (for_main := need + late_receipts + by_main[key]) > 0:
                # Arrears are collected after the cycles, when those receipts have come.
                further = max(further, for_main - need - owing[key])
            if to_agents[day][key]:
                before_main = spent_before[key] + to_agents[day][key]
                further = max(further, before_main - need - owing[key])
            found.append(CashPosition(day, *key, need, further, owing[key], free[key]))
        spent_before = Counter({key: needs[day][key] + by_close[key] for key in due})
        spent_before.update(owing)
    return _with_repayments([one for one in found if one.party != CSD], party)


def _with_repayments(positions: list[CashPosition], party: str) -> list[CashPosition]:
    only = {"participant": party} if party else {}
    short_days = {one.day for one in positions if one.lacking_minor}
    shares = {day: advances.credit_shares(day, **only) for day in short_days}

    def repayment(one: CashPosition) -> int:
        own = shares.get(one.day, {}).get((one.party, one.currency), ())
        return advances.repaid_before(own, one.lacking_minor)

    return [one._replace(repayment_minor=repayment(one)) for one in positions]


def _in_repo_cycle(days: list[date], **only: str) -> dict[date, Counter[PositionKey]]:
    """The part of each day's net need that waits for the repo cycle, until the main cycle runs."""
    found = {day: Counter[PositionKey]() for day in days}
    due = Total.objects.filter(status=PENDING, stream=REPO, settlement_date__in=days, **only)
    for day, party, currency, need in due.values_list(
        "settlement_date", "party", "currency", "need_minor"
    ):
        if day and not (day == days[0] and cycles.has_run(day, MAIN)):
            found[day][party, currency] += int(need)
    return found


def _to_agents(days: list[date], party: str) -> dict[date, Counter[PositionKey]]:
    """What buyers must pay their currency agents from their own cash, before the main cycle."""
    found = {day: Counter[PositionKey]() for day in days}
    legs = Obligation.objects.filter(
        Q(payer=party) if party else Q(), status=PENDING, stream=FUNDING
    )
    for before, day in pairwise([date.min, *days]):
        if not (day == days[0] and cycles.has_run(day, MAIN)):
            due = legs.filter(settlement_date__gt=before, settlement_date__lte=day)
            rows = list(due.values_list("pk", "payer", "currency", "amount_minor"))
            for _number, payer, currency, minor in rows:
                found[day][payer, currency] += minor
            found[day] -= earmarks.advanced_for([row[0] for row in rows], day)
    return found


def _gross_due(last_day: date) -> QuerySet[Obligation]:
    """Gross obligations, including those held only for a confirmation or for a cycle."""
    awaits_confirmation = Q(held_for__in=(Obligation.HeldFor.PARTY, Obligation.HeldFor.CONFIRMER))
    due = Obligation.objects.filter(
        Q(held=False) | awaits_confirmation | Q(origin=CONVERSION_OUT),
        status=PENDING,
        stream=GROSS,
        settlement_date__lte=last_day,
    )
    return due.exclude(payer=F("payee")).order_by()


def _gross_purchases(last_day: date, party: str) -> Iterator[OffCyclePayment]:
    """Gross sales are not set against them, since none is guaranteed."""
    due = _gross_due(last_day).filter(
        Q(payer=party) if party else Q(), Q(earmark=None) | ~Q(earmark__holder=F("payer"))
    )
    sums = due.values_list("payer", "currency", "settlement_date")
    for payer, currency, day, minor in sums.annotate(Sum("amount_minor")):
        yield OffCyclePayment((payer, currency), int(minor), day or date.max)


def _repo_payments(last_day: date) -> Iterator[OffCyclePayment]:
    called = Repo.objects.filter(status=OPEN, call_minor__gt=0)
    for repo in called.select_related(*_SIDES):
        # From the closing date, a repo's closing amount replaces its margin call.
        position, due = (repo.party(repo.called_side), repo.currency), repo.call_day or date.min
        yield OffCyclePayment(position, repo.call_minor or 0, due, replaced_on=repo.closing_date)
    # A repo closes only if it has opened, so the cash borrowed counts only from the closing date.
    unopened = Repo.objects.filter(
        opening_leg__status=PENDING, opening_leg__stream=GROSS, closing_date__lte=last_day
    )
    for repo in unopened.select_related("opening_leg"):
        if (leg := repo.opening_leg) and leg.payer != leg.payee:
            yield OffCyclePayment((leg.payee, leg.currency), -leg.amount_minor, repo.closing_date)
