"""Activity fees, invoiced at each month's last close (7.6.6)."""

from collections import Counter
from datetime import date
from decimal import Decimal

from django.db.models import Count, QuerySet
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.calendar import DAY, Time
from core.clock import day_of
from core.money import KZT, Money, value_minor
from core.phrases import say
from depository.billing import charges
from depository.jobs import Job, WholeJob
from depository.models import Account, Charge, Fee, Participant, Request
from depository.signals import activity_counted, answers

# For each activity that is a request: its kind, and the statuses in which it is billed.
REQUEST_ACTIVITIES = {
    "transfer": ("transfers", ["completed"]),
    "lodgement": ("lodgements", ["completed", "incomplete"]),
    "uplift": ("uplifts", ["completed", "incomplete"]),
    "withdrawal": ("withdrawals", ["completed"]),
    "security_interest": ("security_interests", ["discharged", "enforced"]),
}
ACTIVITIES = ("settlement", *REQUEST_ACTIVITIES, "account", "admission", "waiver_hour")

Activity = Counter[tuple[str, str, date]]


def price_on(activity: str, day: date) -> Decimal:
    fee = (
        Fee.objects.filter(activity=activity, effective_from__lte=day)
        .order_by("effective_from", "pk")
        .last()
    )
    return fee.price if fee else Decimal(0)


def _ends_a_month(act: Act) -> bool:
    return act.calendar.add_business_days(act.day, 1).month != act.day.month


def _uninvoiced() -> QuerySet[Charge]:
    return Charge.objects.filter(invoice=None, amount_minor__gt=0).order_by("pk")


def _to_invoice(act: Act) -> QuerySet[Participant]:
    owing = Participant.objects.filter(pk__in=_uninvoiced().values("participant"))
    return owing if _ends_a_month(act) else owing.none()


def _invoice(act: Act, participant: Participant) -> None:
    charges.invoice(act, _uninvoiced().filter(participant=participant), charges.FEE_BUSINESS_DAYS)


def _charge_activity(act: Act) -> None:
    if not (_ends_a_month(act) and Fee.objects.exists()):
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
    for more in answers(activity_counted, first_day=last_billed + DAY, last_day=act.day):
        counted.update(more)
    return counted


charge_activity = WholeJob("fees", _("Charging the month's fees"), _charge_activity)
issue_invoices = Job("invoices", _("Issuing an invoice"), _to_invoice, _invoice)
