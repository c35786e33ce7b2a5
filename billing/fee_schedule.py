"""The fee schedule, and the invoices issued at each month's last close (Procedures 7.6.6)."""

from datetime import date
from decimal import Decimal

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.models import BillingPeriod, Charge, Fee
from core.acts import Act
from core.messages import CodeLabel, label_for, name_code
from depository.jobs import Job
from depository.models import Participant

ACTIVITIES = (
    "settlement",
    "transfer",
    "lodgement",
    "uplift",
    "withdrawal",
    "security_interest",
    "account",
    "admission",
    "waiver_hour",
)


def activity_label(activity: str) -> CodeLabel:
    """The bare word "settlement" is a type of account, which in Russian is an adjective."""
    if activity == "settlement":
        return name_code(activity, _("settled obligation"))
    return label_for(activity)


def price_on(activity: str, day: date) -> Decimal:
    fee = (
        Fee.objects.filter(activity=activity, effective_from__lte=day)
        .order_by("effective_from", "pk")
        .last()
    )
    return fee.price if fee else Decimal(0)


def ends_a_month(act: Act) -> bool:
    return act.calendar.add_business_days(act.day, 1).month != act.day.month


def _uninvoiced() -> QuerySet[Charge]:
    return Charge.objects.filter(invoice=None, amount_minor__gt=0).order_by("pk")


def _to_invoice(act: Act) -> QuerySet[Participant]:
    owing = Participant.objects.filter(pk__in=_uninvoiced().values("participant"))
    is_due = ends_a_month(act) or BillingPeriod.objects.filter(billed_on=act.day).exists()
    return owing if is_due else owing.none()


def _invoice(act: Act, participant: Participant) -> None:
    charges.create_invoices(
        act, _uninvoiced().filter(participant=participant), charges.FEE_BUSINESS_DAYS
    )


issue_invoices = Job("invoices", _("Issuing an invoice"), _to_invoice, _invoice)
