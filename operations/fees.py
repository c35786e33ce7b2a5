"""Counting each participant's activity, and charging for it at each month's last close (7.6.6)."""

from collections import Counter
from datetime import date
from decimal import Decimal

from django.db.models import Count
from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.fees import ends_a_month, price_on
from core.actors import CSD
from core.acts import Act
from core.calendar import DAY, Time
from core.clock import day_of
from core.money import KZT, Money, value_minor
from core.phrases import say
from depository.jobs import WholeJob
from depository.models import Account, Fee, Request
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
    if not (ends_a_month(act) and Fee.objects.exists()):
        return
    counted = _count(act)
    prices = {key: price_on(*key) for key in {(activity, day) for _who, activity, day in counted}}
    units: Counter[tuple[str, str, Decimal]] = Counter()
    for (participant, activity, day), count in counted.items():
        if participant != CSD:
            units[participant, activity, prices[activity, day]] += count
    charges.record(
        charges.draft(
            act,
            participant,
            f"{activity}_fee",
            f"{act.day:%Y-%m}",
            Money(value_minor(count, price), KZT),
            say("{count} × {price}", count=count, price=price),
        )
        for (participant, activity, price), count in sorted(units.items())
    )


def _count(act: Act) -> Activity:
    """What each participant did since the last close of the month before."""
    last_billed = act.calendar.add_business_days(act.day.replace(day=1), -1)
    period = {"ended_at__gte": act.calendar.at(last_billed, Time.CLOSE), "ended_at__lt": act.as_of}
    counted: Activity = Counter()
    for activity, (kind, statuses) in REQUEST_ACTIVITIES.items():
        for done in Request.objects.filter(kind=kind, status__in=statuses, **period):
            counted[done.sender, activity, day_of(done.ended_at or act.as_of)] += 1
    accounts = (
        Account.objects.filter(closed_on=None).values_list("participant").annotate(Count("pk"))
    )
    counted.update({(participant, "account", act.day): count for participant, count in accounts})
    settled = Obligation.objects.filter(
        settled_on__range=(last_billed + DAY, act.day), quantity__gt=0
    )
    for side in ("seller", "buyer"):
        for party, day, number in settled.values_list(side, "settled_on").annotate(Count("pk")):
            counted[party, "settlement", day] += number
    return counted


charge_activity = WholeJob("fees", _("Charging the month's fees"), _charge_activity)
