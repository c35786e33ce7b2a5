"""An invoice with its specification."""

from datetime import date, timedelta

from django.utils.translation import gettext_lazy as _

from billing.charges import LATE_INTEREST
from core.acts import Act
from core.calendar import Calendar
from core.money import Money, from_minor
from core.phrases import Phrase, say, word
from core.sheets import Badge, Block, Buttons, Facts, Link, Sheet, Table
from depository.models import Invoice

QUERY_BUSINESS_DAYS = 30


def last_day_to_query(invoice: Invoice, calendar: Calendar) -> date:
    next_month = (invoice.issued_on.replace(day=1) + timedelta(days=32)).replace(day=1)
    month_end = next_month - timedelta(days=1)
    return calendar.last_day(calendar.add_business_days(month_end, QUERY_BUSINESS_DAYS))


def standing(unpaid_minor: int, due_date: date | None, today: date) -> Badge:
    if not unpaid_minor:
        return Badge("paid")
    return Badge("overdue" if due_date and due_date < today else "unpaid")


def sheet(act: Act, invoice: Invoice) -> Sheet:
    lines = list(invoice.charges.order_by("pk"))
    total, paid = sum(line.amount_minor for line in lines), sum(line.paid_minor for line in lines)
    query_until = last_day_to_query(invoice, act.calendar)
    facts = [
        (_("Participant"), invoice.participant),
        (_("Status"), standing(total - paid, invoice.due_date, act.day)),
        (_("Issued"), invoice.issued_on),
        (_("Due"), invoice.due_date or _("once you have been paid in full")),
        (_("Total"), Money(total, invoice.currency)),
        (_("Unpaid"), Money(total - paid, invoice.currency)),
        (_("Interest on overdue invoices, % a year"), LATE_INTEREST.on(act.day)),
        (_("Queries until"), query_until),
    ]
    rows = [
        (
            *(line.day, word(line.kind), line.reference),
            Phrase.from_json(line.detail) if line.detail else "",
            *(Money(line.amount_minor), Money(line.paid_minor)),
        )
        for line in lines
    ]
    columns = [
        _("Date"),
        _("Kind"),
        _("Reference"),
        _("How it is worked out"),
        _("Amount"),
        _("Paid"),
    ]
    blocks: list[Block] = [Facts("", facts), Table(_("Specification"), columns, rows)]
    if act.actor.may_write and act.actor.is_staff and total > paid:
        filled = {"participant": invoice.participant_id, "currency": invoice.currency}
        filled["amount"] = str(from_minor(total - paid))
        blocks.append(Buttons([Link(_("Record a payment"), "new", "invoice_payments", filled)]))
    elif act.actor.may_write and not act.actor.is_staff and act.day <= query_until:
        link = Link(_("Query this invoice"), "new", "invoice_queries", {"invoice": str(invoice)})
        blocks.append(Buttons([link]))
    return Sheet(say("Invoice {invoice}", invoice=invoice), blocks)
