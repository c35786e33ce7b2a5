"""Charges each participant's activity fees at a month's last close (CSD Procedures 7.6.6)."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal

from django.db.models import Count, Max, Q
from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.fee_schedule import ends_a_month, price_on
from billing.models import BillingPeriod, Fee
from core.actors import CSD
from core.acts import Act
from core.calendar import DAY, Time
from core.clock import combine, day_of
from core.messages import msg
from core.money import KZT, Money, value_minor
from depository.jobs import SingleStepJob
from depository.models import Account, Request
from operations.models import Step
from settlement.models import Obligation

# For each activity that is a request: its kind, and the statuses in which it is billed.
REQUEST_ACTIVITIES = {
    "transfer": ("transfers", ["completed"]),
    "lodgement": ("lodgements", ["completed", "incomplete"]),
    "uplift": ("uplifts", ["completed", "incomplete"]),
    "withdrawal": ("withdrawals", ["completed"]),
    "security_interest": ("security_interests", ["discharged", "enforced"]),
}

Activity = Counter[tuple[str, str, date]]


def _charge_activity(act: Act) -> None:
    for period in _periods_that_have_ended(act):
        last = BillingPeriod.last()
        if not last or last.last_day < period.last_day:
            period.save()
            if Fee.objects.exists():
                _charge(act, period, _count(last, period))


def _periods_that_have_ended(act: Act) -> Iterator[BillingPeriod]:
    """The periods to bill. If a month's last day was closed at short notice, the month is billed at
    the next close.
    """
    first = act.day.replace(day=1)
    closes = Step.objects.filter(name=Time.CLOSE.value, done_at__isnull=False, day__lt=act.day)
    previous = closes.aggregate(day=Max("day"))["day"]
    if previous and previous < first and not BillingPeriod.objects.filter(last_day__gte=previous):
        ends_at = combine(first, time.min)
        yield BillingPeriod(last_day=first - DAY, ends_at=ends_at, billed_on=act.day)
    if ends_a_month(act):
        yield BillingPeriod(last_day=act.day, ends_at=act.as_of, billed_on=act.day)


def _charge(act: Act, period: BillingPeriod, counted: Activity) -> None:
    prices = {key: price_on(*key) for key in {(activity, day) for _who, activity, day in counted}}
    units: Counter[tuple[str, str, Decimal]] = Counter()
    for (participant, activity, day), count in counted.items():
        if participant != CSD:
            units[participant, activity, prices[activity, day]] += count
    charges.save_charges(
        charges.build_charge(
            act,
            participant,
            f"{activity}_fee",
            f"{period.last_day:%Y-%m}",
            Money(value_minor(count, price, KZT), KZT),
            msg("{count} × {price}", count=count, price=price),
        )
        for (participant, activity, price), count in sorted(units.items())
    )


def _count(last: BillingPeriod | None, period: BillingPeriod) -> Activity:
    """What each participant did since the last period that was billed."""
    counted: Activity = Counter()
    ended = Request.objects.filter(ended_at__lt=period.ends_at)
    settled = Obligation.objects.filter(settled_on__lte=period.last_day).exclude(
        delivers=Obligation.Delivers.NOTHING
    )
    if last:
        ended = ended.filter(ended_at__gte=last.ends_at)
        settled = settled.filter(settled_on__gt=last.last_day)
    for activity, (kind, statuses) in REQUEST_ACTIVITIES.items():
        for done in ended.filter(kind=kind, status__in=statuses):
            counted[done.sender, activity, day_of(done.ended_at or period.ends_at)] += 1
    # A month that gains a business day has a second period, but its accounts are charged once.
    if not last or last.last_day < period.last_day.replace(day=1):
        accounts = Account.objects.filter(Q(closed_on=None) | Q(closed_on__gt=period.last_day))
        accounts = accounts.exclude(opened_on__gt=period.last_day)
        for participant, count in accounts.values_list("participant").annotate(Count("pk")):
            counted[participant, "account", period.last_day] = count
    for side in ("seller", "buyer"):
        for party, day, number in settled.values_list(side, "settled_on").annotate(Count("pk")):
            counted[party, "settlement", day] += number
    return counted


charge_activity = SingleStepJob("fees", _("Charging the month's fees"), _charge_activity)
