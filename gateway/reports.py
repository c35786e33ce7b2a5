"""The standard reports, such as holdings and fails.

A replay writes them in full, and a participant gets only its own rows.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple, TypeVar

from django.db.models import Max, Min, QuerySet, Sum

from billing.models import Charge
from core.acts import Act
from core.money import Money
from depository.models import Account, Participant, Request
from depository.requests.kinds import KINDS
from fails.models import DailyGuarantee, Fail
from futures.listing import trading_on
from futures.models import Margin
from gateway.files.writing import Rows
from ledger.models import Position
from repo.kinds.income import RepoDebt
from repo.models import Repo
from settlement.models import Cycle, Obligation

Q = TypeVar("Q", bound=QuerySet[Any, Any])


class Report(NamedTuple):
    columns: list[str]
    rows: Callable[[Act], Rows]


REPORTS: dict[str, Report] = {}


def report(columns: str) -> Callable[[Callable[[Act], Rows]], None]:
    def register(rows: Callable[[Act], Rows]) -> None:
        REPORTS[rows.__name__] = Report(columns.split(), rows)

    return register


def _own(act: Act, rows: Q, field: str = "participant") -> Q:
    return rows if act.actor.is_staff else rows.filter(**{field: act.actor.party})


@report("account isin quantity locked")
def holdings(act: Act) -> Rows:
    held = Position.objects.filter(
        holder__in=_own(act, Account.objects.all()), is_cash=False, balance__gt=0
    )
    return (
        held.order_by("holder", "asset")
        .values_list("holder", "asset", "balance", "locked")
        .iterator()
    )


@report("participant currency balance locked")
def cash(act: Act) -> Rows:
    owners = _own(act, Participant.objects.all(), "code")
    held = Position.objects.filter(holder__in=owners, is_cash=True, balance__gt=0).order_by(
        "holder", "asset"
    )
    return ((one.holder, one.asset, Money(one.balance), Money(one.locked)) for one in held)


@report("reference kind status")
def requests(act: Act) -> Rows:
    kinds = [
        name
        for name, kind in KINDS.items()
        if kind.actions and kind.reported and (issubclass(kind, RepoDebt) or not kind.internal)
    ]
    rows = Request.seen_by(act.actor).filter(kind__in=kinds).order_by("pk")
    return rows.values_list("reference", "kind", "status").iterator()


@report(
    "obligation seller buyer isin quantity currency amount settlement_date status settled_on "
    "settled_in"
)
def obligations(act: Act) -> Rows:
    rows = (
        Obligation.seen_by(act.actor)
        .order_by("pk")
        .values_list(
            *("reference", "seller", "buyer", "isin", "quantity", "currency", "amount_minor"),
            *("settlement_date", "status", "settled_on", "settled_in"),
        )
    )
    return ((*row[:6], Money(row[6]), *row[7:]) for row in rows.iterator(chunk_size=20_000))


@report("at kind due settled value_due value_settled seconds upper_bound one_by_one method")
def cycles(act: Act) -> Iterator[Sequence[object]]:
    for one in Cycle.objects.filter(due__gt=0).order_by("pk"):
        yield (
            *(one.at, one.kind, one.due, one.settled),
            *(Money(int(one.value_due_minor)), Money(int(one.value_settled_minor)), one.seconds),
            *(Money(int(one.bound_minor)), Money(int(one.one_by_one_minor)), one.method),
        )


@report("obligation participant cause status compensation paid_out")
def fails(act: Act) -> Rows:
    rows = (
        Fail.seen_by(act.actor)
        .order_by("obligation", "side")
        .values_list(
            "obligation__reference",
            "participant",
            "cause",
            "status",
            "compensation_minor",
            "paid_out_minor",
        )
    )
    return ((*row[:4], Money(row[4]), Money(row[5])) for row in rows.iterator())


@report("participant kind reference currency amount paid due_date")
def charges(act: Act) -> Rows:
    rows = (
        _own(act, Charge.objects.filter(amount_minor__gt=0))
        .values_list("participant", "kind", "reference", "currency")
        .annotate(Sum("amount_minor"), Sum("paid_minor"), Max("invoice__due_date"), first=Min("pk"))
        .order_by("first")
    )
    return ((*row[:4], Money(row[4]), Money(row[5]), row[6]) for row in rows.iterator())


@report("date available")
def guarantee(act: Act) -> Rows:
    return ((one.day, Money(one.available_minor)) for one in DailyGuarantee.objects.order_by("day"))


@report("reference status quantity opening_amount closing_date closing_amount")
def repos(act: Act) -> Iterator[Sequence[object]]:
    shown = ("request__reference", "status", "units", "opening_minor", "closing_date")
    rows = Repo.seen_by(act.actor).order_by("pk").values_list(*shown, "closing_minor")
    return ((*row[:3], Money(row[3]), row[4], Money(row[5])) for row in rows.iterator())


@report("series first_day last_day")
def series(act: Act) -> Rows:
    return trading_on(act.day).values_list("code", "first_day", "last_day")


@report("date participant series position amount")
def margin(act: Act) -> Rows:
    amounts: Counter[tuple[date, str, str]] = Counter()
    positions = {}
    for one in _own(act, Margin.objects.order_by("pk")).iterator():
        # A correction by the board can add a second row to a day.
        amounts[key := (one.day, one.participant_id, one.series_id)] += one.amount_minor
        positions[key] = one.position
    return ((*key, positions[key], Money(amount)) for key, amount in amounts.items())
