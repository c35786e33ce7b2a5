"""Builds the settlement forecast: what each participant must fund and deliver, and which
obligations are at risk.

A worker refreshes the stored forecast and warns participants of their shortfalls.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from django.db import transaction

from core import standby
from core.actors import TIMETABLE
from core.acts import Act, operation
from core.calendar import Time
from core.database import snapshot
from core.documents import Link
from core.messages import msg
from core.models import AuditRecord
from depository.models import Account, Rate
from depository.notifications import notices
from fails.judgement import judge
from fails.legs import legs_of
from fails.models import BUYER, KNOCK_ON, SELLER, Fail
from ledger.balances import PositionKey
from ledger.book_types import is_cash, is_fund
from operations.forecast import doubtful_receipts
from operations.forecast.projection import ProjectedDay, Projection
from operations.models import Forecast, ForecastNeed, ForecastRisk, LostReceipts, WarningRound
from settlement import earmarks, gross
from settlement.models import CONVERSION_OUT, FUNDING, NET_STREAMS, Obligation

# Above this many obligations a day, a greedy estimate replaces the optimiser's full search.
FULL_EFFORT_UP_TO = 20_000
WARNING_LEAD = timedelta(hours=1)


class ForecastResult(NamedTuple):
    forecast: Forecast
    needs: list[ForecastNeed]
    risks: list[ForecastRisk]
    lost: list[LostReceipts]


class DayAssessment(NamedTuple):
    """The forecast for one day. `risks` is keyed by obligation id."""

    needs: list[ForecastNeed]
    risks: dict[int, list[ForecastRisk]]
    lost: list[LostReceipts]


def refresh(now: datetime) -> None:
    if Forecast.objects.filter(last_record=_last_record()).exists():
        return
    result = standby.read(lambda: _build_forecast(now))
    with transaction.atomic():
        for model in (ForecastNeed, ForecastRisk, LostReceipts, Forecast):
            model.objects.all().delete()
        ForecastNeed.objects.bulk_create(result.needs, batch_size=2000)
        ForecastRisk.objects.bulk_create(result.risks, batch_size=2000)
        LostReceipts.objects.bulk_create(result.lost, batch_size=2000)
        result.forecast.save()


def _build_forecast(now: datetime) -> ForecastResult:
    with snapshot():
        last_record, act = _last_record(), Act.of(TIMETABLE, now)
        run = Projection(act, FULL_EFFORT_UP_TO)
        needs: dict[tuple[object, ...], ForecastNeed] = {}
        risks: dict[int, list[ForecastRisk]] = {}
        lost: list[LostReceipts] = []
        for day in run.days():
            day_needs, day_risks, day_lost = assess_day(act, run, day)
            lost += day_lost
            for need in day_needs:
                # A shortfall that is only carried over from an earlier day is not repeated.
                needs.setdefault((need.holder, need.asset, need.shortfall or need.day), need)
            # An obligation is reported for the first day on which it would fail.
            risks = day_risks | risks
    return ForecastResult(
        Forecast(made_at=now, last_record=last_record, is_estimate=run.is_estimate),
        list(needs.values()),
        [risk for sides in risks.values() for risk in sides],
        lost,
    )


def assess_day(act: Act, run: Projection, day: ProjectedDay) -> DayAssessment:
    legs = {(leg.obligation, leg.side): leg for one in day.unsettled for leg in legs_of(one)}
    run.load({leg.source for leg in legs.values()})
    balances = Counter({leg.source: run.balances[leg.source] for leg in legs.values()})
    net = [one for one in day.unsettled if one.stream in NET_STREAMS]
    judged = run.less_spent_advances([one.pk for one in net if not one.held], day.day)
    fails = judge(act, net, {key: judged[key] for key in balances})
    fails += _lacking_gross(
        [one for one in day.unsettled if one.stream not in NET_STREAMS], balances
    )
    # An unpaid currency leg is short only by the part that no advance covers.
    unpaid = [one.pk for one in day.unsettled if one.stream == FUNDING]
    balances.update(run.advance_left(unpaid, day.day))

    shortfalls = Counter(
        {key: need - day.opening[key] for key, need in day.needs.items() if need > day.opening[key]}
    )
    own = [fail for fail in fails if fail.cause != KNOCK_ON and not fail.obligation.held]
    unmet = Counter[PositionKey]()
    for fail in own:
        leg, is_gross = (
            legs[fail.obligation_id, fail.side],
            fail.obligation.stream not in NET_STREAMS,
        )
        if is_gross:
            day.needs[leg.source] += leg.size
        if is_gross or not shortfalls[leg.source]:
            unmet[leg.source] += leg.size
    for key, size in unmet.items():
        # The remaining balance is deducted once, and not at all if the cycles will use it.
        shortfalls[key] += size if shortfalls[key] else max(1, size - balances[key])

    risks = defaultdict(list)
    for fail in fails:
        leg = legs[fail.obligation_id, fail.side]
        missing = max(1, leg.size - balances[leg.source])
        if fail.cause != KNOCK_ON and not fail.obligation.held:
            missing = shortfalls[leg.source]
        risk = ForecastRisk(
            obligation_id=leg.obligation,
            day=day.day,
            side=fail.side,
            party=fail.participant,
            missing=missing,
        )
        risk.is_own_fault = fail.cause != KNOCK_ON
        risks[leg.obligation].append(risk)

    blocked = _blocked_values(act, fails, {key: leg.source for key, leg in legs.items()})
    keys = [
        key
        for key in {*day.needs, *shortfalls}
        if earmarks.SEPARATOR not in key[0]
        and (shortfalls[key] or (is_cash(key[1]) and day.needs[key]))
    ]
    owners = dict(
        Account.objects.filter(pk__any=[holder for holder, _asset in keys]).values_list(
            "code", "participant"
        )
    )
    needs = [
        ForecastNeed(
            day=day.day,
            party=holder if is_cash(asset) else owners[holder],
            holder=holder,
            asset=asset,
            need=day.needs[holder, asset],
            shortfall=shortfalls[holder, asset],
            blocked_minor=round(blocked[holder, asset]),
        )
        for holder, asset in sorted(keys)
        if not is_fund((holder, asset))
    ]
    advanced = run.advance_left([one.pk for one in day.unsettled if not one.held], day.day)
    lost = doubtful_receipts.for_day(day.day, day.unsettled, fails, balances, advanced)
    return DayAssessment(needs, dict(risks), lost)


def warn_of_shortfalls(now: datetime) -> None:
    """On T+1 once the day's cycles are over, and again an hour before the funding deadline."""
    act = Act.of(TIMETABLE, now)
    if not act.calendar.is_settlement_day(act.day):
        return
    deadline = act.today_at(Time.FUNDING)
    if deadline - WARNING_LEAD <= now < deadline:
        about = act.day
    elif act.calendar.is_between(act.at, Time.REPO_CYCLE_BY, Time.CLOSE):
        about = act.calendar.add_settlement_days(act.day, 1)
    else:
        return
    if WarningRound.objects.filter(sent_on=act.day, about=about).exists():
        return
    with operation(TIMETABLE, now, "warn") as act:
        WarningRound.objects.create(sent_on=act.day, about=about)
        short = Counter(
            ForecastNeed.objects.filter(day__lte=about, shortfall__gt=0).values_list(
                "party", flat=True
            )
        )
        notices.send(
            notices.draft(
                act,
                party,
                msg(
                    "{count} {count:shortfall|shortfalls} would make you fail on {day}. See what "
                    "to fund and deliver.",
                    day=about,
                    count=count,
                ),
                Link("", "forecast"),
            )
            for party, count in sorted(short.items())
        )


def _last_record() -> int:
    """The id of the latest change in the audit trail.

    Every operation leaves an audit record, so the forecast is current while this id is unchanged.
    """
    changes = AuditRecord.objects.filter(refusal="").exclude(subject__startswith="user:")
    return changes.order_by("-pk").values_list("pk", flat=True).first() or 0


def _lacking_gross(unsettled: Sequence[Obligation], balances: Counter[PositionKey]) -> list[Fail]:
    return [
        Fail(obligation=one, side=side, participant=party, cause="own")
        for one in unsettled
        if one.origin != CONVERSION_OUT or not one.held
        for (side, party), (key, size) in zip(
            ((SELLER, one.seller), (BUYER, one.payer)), gross.needs(one), strict=True
        )
        if balances[key] < size
    ]


def _blocked_values(
    act: Act, fails: Sequence[Fail], sources: Mapping[tuple[int, str], PositionKey]
) -> dict[PositionKey, Decimal]:
    """The value of the fails that each shortfall causes, directly or as the nearest cause."""
    rates = Rate.all_at(act.as_of)
    roots = {
        f.obligation_id: sources[f.obligation_id, f.side] for f in fails if f.cause != KNOCK_ON
    }
    waiting = [fail for fail in fails if fail.cause == KNOCK_ON]
    while found := {
        fail.obligation_id: roots[cause]
        for fail in waiting
        for cause in reversed(fail.waits_on)
        if cause in roots and fail.obligation_id not in roots
    }:
        roots |= found
    blocked: dict[PositionKey, Decimal] = defaultdict(Decimal)
    for fail in fails:
        own = sources[fail.obligation_id, fail.side]
        key = roots.get(fail.obligation_id, own) if fail.cause == KNOCK_ON else own
        blocked[key] += fail.obligation.amount_minor * rates.get(fail.obligation.currency, 1)
    return blocked
