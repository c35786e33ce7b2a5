"""Builds the invoice document, with its lines and payment instructions."""

from collections.abc import Sequence
from datetime import date, timedelta

from django.utils.translation import gettext_lazy as _

from billing.charges import LATE_INTEREST
from billing.models import Invoice, LegalDetails
from core.actors import CSD
from core.acts import Act
from core.calendar import Calendar
from core.documents import Badge, Block, Buttons, Document, Facts, Link, Note, Table
from core.messages import Message, Translatable, label_for, msg
from core.money import KZT, Money, as_decimal, figure, round_up

QUERY_BUSINESS_DAYS = 30


def last_day_to_query(invoice: Invoice, calendar: Calendar) -> date:
    next_month = (invoice.issued_on.replace(day=1) + timedelta(days=32)).replace(day=1)
    month_end = next_month - timedelta(days=1)
    return calendar.last_day(calendar.add_business_days(month_end, QUERY_BUSINESS_DAYS))


def status_badge(unpaid_minor: int, due_date: date | None, today: date) -> Badge:
    if not unpaid_minor:
        return Badge("paid")
    return Badge("overdue" if due_date and due_date < today else "unpaid")


def invoice_document(
    act: Act, invoice: Invoice, bank: tuple[str, str] | None, proposals: Sequence[Link] = ()
) -> Document:
    """`bank` is the IBAN and BIC to pay to, and `proposals` are credits that wait for staff."""
    lines = list(invoice.charges.order_by("pk"))
    total, paid = sum(line.amount_minor for line in lines), sum(line.paid_minor for line in lines)
    query_until = last_day_to_query(invoice, act.calendar)
    facts = [
        (_("Participant"), invoice.participant),
        (_("Status"), status_badge(total - paid, invoice.due_date, act.day)),
        (_("Issued"), invoice.issued_on),
        (_("Due"), invoice.due_date or _("after you have been paid in full")),
        (_("Total"), Money(total, invoice.currency)),
        (_("Unpaid"), Money(total - paid, invoice.currency)),
        (_("Interest on overdue invoices, % a year"), LATE_INTEREST.on(act.day)),
        (_("Queries until"), query_until),
    ]
    rows = [
        (
            *(line.day, label_for(line.kind), line.reference),
            Message.from_json(line.detail) if line.detail else "",
            *(figure(line.amount_minor, line.currency), figure(line.paid_minor, line.currency)),
        )
        for line in lines
    ]
    columns = [
        _("Date"),
        _("Kind"),
        _("Reference"),
        _("Calculation"),
        _("Amount"),
        _("Paid"),
    ]
    blocks: list[Block] = [
        Facts("", facts),
        *_how_to_pay(act, invoice, bank, Money(total - paid, invoice.currency)),
        Table(_("Invoice lines"), columns, rows),
    ]
    if proposals:
        waiting = [(_("Proposed payment"), link) for link in proposals]
        blocks.insert(0, Facts(_("A bank credit quotes this invoice"), waiting))
    elif act.actor.may_write and act.actor.is_staff and total > paid:
        filled = {"participant": invoice.participant_id, "currency": invoice.currency}
        unpaid = Money(round_up(total - paid, invoice.currency), invoice.currency)
        filled |= {"amount": str(as_decimal(unpaid)), "invoice": str(invoice)}
        blocks.append(Buttons([Link(_("Record a payment"), "new", "invoice_payments", filled)]))
    elif act.actor.may_write and not act.actor.is_staff and act.day <= query_until:
        link = Link(_("Query this invoice"), "new", "invoice_queries", {"invoice": str(invoice)})
        blocks.append(Buttons([link]))
    return Document(msg("Invoice {invoice}", invoice=invoice), blocks)


def _how_to_pay(
    act: Act, invoice: Invoice, bank: tuple[str, str] | None, unpaid: Money
) -> list[Block]:
    payer = invoice.participant
    details = LegalDetails.objects.in_bulk([CSD, payer.code])
    ours = details.get(CSD) or LegalDetails()
    theirs = details.get(payer.code) or LegalDetails(name=payer.name)
    iban, bic = bank or ("", "")
    payment: list[tuple[Translatable, object]] = [("IBAN", iban), ("BIC", bic)]
    if invoice.currency == KZT:
        payment += [(_("KBe"), ours.kbe), (_("Purpose code (KNP)"), ours.purpose_code)]
    payment += [(_("Payment reference"), str(invoice)), (_("To pay"), unpaid)]
    blocks: list[Block] = [
        Facts(title, filled)
        for title, pairs in (
            (_("Payee"), _legal_facts(ours)),
            (_("Payer"), _legal_facts(theirs)),
            (_("How to pay"), payment),
        )
        if (filled := [(label, value) for label, value in pairs if value])
    ]
    if unpaid.minor and not (ours.name and bank):
        lack = _(
            "The depository has not yet entered its legal details or its bank account in this "
            "currency."
        )
        blocks.append(Note(lack, warning=True))
    elif unpaid.minor:
        advice = _("Quote the payment reference, or the money may be credited as settlement cash.")
        blocks.append(Note(advice))
    links = []
    if act.actor.may_write and act.actor.is_staff and not ours.name:
        links.append(Link(_("Enter the depository's details"), "new", "legal_details"))
    if act.actor.may_write and act.actor.is_staff and not bank:
        filled_in = {"currency": invoice.currency}
        title = _("The depository's bank account")
        links.append(Link(title, "new", "settlement_bank_accounts", filled_in))
    if act.actor.may_write and not theirs.address:
        filled_in = {"participant": payer.code, "name": payer.name}
        links.append(Link(_("Enter the payer's details"), "new", "legal_details", filled_in))
    return [*blocks, Buttons(links)] if links else blocks


def _legal_facts(details: LegalDetails) -> list[tuple[Translatable, object]]:
    return [
        (_("Legal name"), details.name),
        (_("BIN"), details.bin),
        (_("Legal address"), details.address),
    ]
