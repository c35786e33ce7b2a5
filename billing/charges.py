"""Creates charges and invoices, and accrues interest on overdue invoices (Procedures 7.6.6)."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from fractions import Fraction

from django.db.models import F, QuerySet, Sum
from django.utils.translation import gettext_lazy as _

from billing.models import Charge, Invoice
from core import unit_of_work
from core.acts import Act
from core.calendar import DAY, Calendar
from core.fields import Percent
from core.messages import Message, msg
from core.money import Money, figure, percent_of
from core.parameters import Parameter
from depository.calendar_changes import recount_period
from depository.jobs import Job
from depository.notifications.notices import notify

TAX = Parameter("tax_percent", Percent(_("Tax on the depository's own fees, %"), zero=True), "0")
LATE_INTEREST = Parameter(
    "late_interest_percent", Percent(_("Interest on overdue invoices, % a year"), zero=True), "0"
)
FEE_BUSINESS_DAYS = 10
RECOVERY_BUSINESS_DAYS = 7


def build_charge(
    act: Act,
    participant: str,
    kind: str,
    reference: str,
    money: Money,
    detail: Message,
    **owed: object,
) -> Charge:
    return Charge(
        participant_id=participant,
        kind=kind,
        reference=reference,
        day=act.day,
        currency=money.currency,
        amount_minor=money.minor,
        detail=detail.to_json(),
        **owed,
    )


def save_charges(charges: Iterable[Charge]) -> list[Charge]:
    """Store the charges, to be invoiced with the month's unless `create_invoices` is
    called first.
    """
    return Charge.objects.bulk_create(
        (one for one in charges if one.amount_minor > 0), batch_size=2000
    )


def create_invoices(act: Act, charges: Iterable[Charge], business_days: int | None) -> None:
    """One invoice for each participant and currency. With no term, it has no due date yet."""
    grouped = defaultdict(list)
    for charge in charges:
        grouped[charge.participant_id, charge.currency].append(charge)
    due_date = due_after(act, business_days) if business_days else None
    for (participant, currency), lines in sorted(grouped.items()):
        issued = Invoice(
            participant_id=participant, currency=currency, issued_on=act.day, due_date=due_date
        )
        # Not numbered by a sequence, which would lose a number to whatever is rolled back.
        unit_of_work.save(issued)
        taxable = sum(line.owed_to_csd_minor for line in lines if line.kind != "late_interest")
        rate = TAX.on(act.day)
        detail = msg("{rate}% of {base}", rate=rate, base=Money(taxable, currency))
        tax = Money(percent_of(taxable, rate, currency), currency)
        lines += save_charges([build_charge(act, participant, "tax", str(issued), tax, detail)])
        Charge.objects.filter(pk__any=[line.pk for line in lines]).update(invoice=issued)
        text = msg(
            "Invoice {invoice} for {total} is issued. Due: {due}.",
            invoice=issued,
            total=Money(sum(line.amount_minor for line in lines), currency),
            due=due_date or _("after you have been paid in full"),
        )
        act.audit(f"invoice:{issued.pk}", text)
        notify(act, [participant], text, issued.link)


def due_after(act: Act, business_days: int) -> date:
    return act.calendar.last_day(act.calendar.add_business_days(act.day, business_days))


def recount_terms(act: Act, before: Calendar) -> None:
    for one in _not_yet_due(act):
        _set_due_date(act, one, recount_period(act, before, one.issued_on, one.due_date or act.day))


def extend_terms(act: Act) -> None:
    """Extend due dates after an outage, so that no interest runs from a day when
    nobody could pay.
    """
    for one in _not_yet_due(act):
        _set_due_date(act, one, act.calendar.last_day(one.due_date or act.day))


def _not_yet_due(act: Act) -> QuerySet[Invoice]:
    owed = Invoice.objects.filter(pk__in=unpaid().values("invoice"))
    return owed.filter(due_date__gte=act.day).order_by("pk")


def _set_due_date(act: Act, one: Invoice, due_date: date) -> None:
    if due_date != one.due_date:
        one.due_date = due_date
        one.save()
        text = msg("Invoice {invoice} is now due on {day}.", invoice=one, day=due_date)
        act.audit(f"invoice:{one.pk}", text)
        notify(act, [one.participant_id], text, one.link)


def unpaid() -> QuerySet[Charge]:
    return Charge.objects.filter(paid_minor__lt=F("amount_minor"))


def overdue(day: date) -> QuerySet[Charge]:
    return unpaid().filter(invoice__due_date__lt=day)


def overdue_invoices(act: Act) -> QuerySet[Invoice]:
    return Invoice.objects.filter(pk__in=overdue(act.day).values("invoice")).order_by("pk")


def accrue_interest(act: Act, late: Invoice) -> None:
    """Charge interest up to today, at each day's own rate. Interest itself bears none."""
    bases = unit_of_work.get_or_compute(Charge, act.day, lambda: _bearing_interest(act.day))
    base = figure(bases.get(late.pk, 0), late.currency)
    since = late.interest_until or late.due_date or act.day
    rates = Counter(LATE_INTEREST.on(since + DAY * (n + 1)) for n in range((act.day - since).days))
    for rate, days in rates.items():
        minor = percent_of(base.minor, Fraction(rate) * days / 365, late.currency)
        detail = msg(
            "{rate}% a year on {base} for {days} {days:day|days}", rate=rate, base=base, days=days
        )
        if minor > 0:
            interest = Money(minor, late.currency)
            unit_of_work.append(
                build_charge(act, late.participant_id, "late_interest", str(late), interest, detail)
            )
    late.interest_until = max(act.day, late.interest_until or act.day)
    unit_of_work.save(late)


def accrue_before_payment(act: Act, participant: str, currency: str) -> None:
    """Interest runs until the money comes, by whichever way it does."""
    for late in overdue_invoices(act).filter(participant=participant, currency=currency):
        accrue_interest(act, late)


def _bearing_interest(day: date) -> dict[int, int]:
    """The overdue amount that bears interest, by invoice."""
    lines = overdue(day).exclude(kind="late_interest").values_list("invoice")
    totals = lines.annotate(total=Sum(F("amount_minor") - F("paid_minor")))
    return {number: int(total) for number, total in totals}


charge_interest = Job("interest", _("Charging interest"), overdue_invoices, accrue_interest)
