"""Applies a bank credit to an invoice, so that it counts once whether imported or
entered by hand.
"""

from collections.abc import Collection
from datetime import timedelta

from django.utils.translation import gettext_lazy as _

from billing import payments
from billing.fields import InvoiceField
from billing.models import Invoice
from cash.bank.allocation import already_imported, entries_with_reference, return_to_bank
from cash.bank.payers import INVOICE_NUMBER, narrative_variants
from cash.models import BankEntry
from core.acts import Act
from core.documents import Block, Table
from core.messages import msg
from core.money import Money
from core.refusals import NotAllowed
from depository.models import Request
from depository.notifications.notices import notify
from depository.requests.debits import Debit, depository_debit
from depository.requests.kinds import COMPLETED, KINDS
from ledger.models import BANK, SUSPENSE

BY_HAND = "invoice_payments"
# An equal sum from the same payer, entered this near to the bank's date, is the same payment.
NEAR = timedelta(days=10)


def referenced_invoices(entry: BankEntry) -> list[Invoice]:
    """The invoices that an entry quotes, oldest first.

    None count unless all are one participant's, in the entry's currency.
    """
    texts = [
        text for line in entry.lines.all() for text in (*narrative_variants(line), line.end_to_end)
    ]
    numbers = INVOICE_NUMBER.findall(" ".join(texts).upper())
    found = InvoiceField("").find(numbers)
    quoted = sorted((one for name, one in found.items() if name in numbers), key=lambda one: one.pk)
    payers = {(one.participant_id, one.currency) for one in quoted}
    return quoted if len(payers) == 1 and quoted[0].currency == entry.currency else []


def is_unpaid(invoice: Invoice) -> bool:
    return any(charge.unpaid_minor for charge in invoice.charges.all())


def manual_payment(entry: BankEntry, invoice: Invoice) -> Request | None:
    """The manual payment that this entry duplicates, if no other entry accounts for it."""
    kind = KINDS[BY_HAND]
    alike = kind.stored(
        COMPLETED,
        participant=invoice.participant_id,
        currency=entry.currency,
        amount=kind.fields["amount_minor"].write(entry.unexplained_minor),
    )
    days = (max(invoice.issued_on, entry.booked_on - NEAR), entry.booked_on + NEAR)
    return alike.filter(bank_entries=None, received_at__date__range=days).first()


def payable_minor(entry: BankEntry, invoice: Invoice) -> int:
    owed = payments.owed_minor(invoice.participant_id, invoice.currency)
    return min(entry.unexplained_minor, owed)


def require_payable(entry: BankEntry, invoice: Invoice, amount_minor: int) -> None:
    if entry.currency != invoice.currency:
        raise NotAllowed("The invoice is in another currency.", field="invoice")
    if not is_unpaid(invoice):
        raise NotAllowed("The invoice is paid already.", field="invoice")
    if amount_minor > (limit := payable_minor(entry, invoice)):
        money = Money(limit, entry.currency)
        raise NotAllowed("The maximum is {limit}.", field="amount", limit=money)


def debits(entry: BankEntry) -> Collection[Debit]:
    return [depository_debit(book, entry.currency) for book in (SUSPENSE, BANK)]


def payment_preview(entry: BankEntry, invoice: Invoice, amount_minor: int) -> Block:
    rows: list[tuple[object, Money]] = [
        (one and one.link, Money(share, entry.currency))
        for one, share in payments.shares_by_invoice(invoice, amount_minor).items()
    ]
    if rest := entry.unexplained_minor - amount_minor:
        rows.append((_("Stays in suspense"), Money(rest, entry.currency)))
    return Table(_("Allocation"), [_("Invoice"), _("Amount")], rows)


def pay(act: Act, entry: BankEntry, invoice: Invoice, amount_minor: int, request: Request) -> None:
    """The money leaves suspense as it pays the invoice, so the bank's total does not change."""
    money, payer = Money(amount_minor, entry.currency), invoice.participant_id
    entry.request_id = request.pk
    return_to_bank(act, entry, amount_minor)
    text = msg("{money} is received for invoice {invoice}.", money=money, invoice=invoice)
    if elsewhere := payments.diversion_warning(invoice, amount_minor):
        text = msg("{text} {more}", text=text, more=elsewhere)
    payments.apply_payment(act, payer, money, str(entry), invoice)
    act.audit(f"invoice:{invoice.pk}", text)
    notify(act, [payer], text, invoice.link)


def refuse_if_paid(act: Act, reference: str, participant: str, money: Money) -> None:
    """Refuse a manual invoice payment that a bank entry has made already."""
    for entry in entries_with_reference(act, reference, money):
        if entry.request_id:
            raise already_imported(entry)
    recent = BankEntry.objects.filter(
        currency=money.currency,
        amount_minor=money.minor,
        booked_on__gte=act.day - NEAR,
        request__data__has_key="invoice",
    )
    for entry in recent.select_related("request"):
        invoice = entry.request and InvoiceField("").load(entry.request.data["invoice"])
        if invoice and invoice.participant_id == participant:
            raise NotAllowed(
                "Bank entry {entry} has just paid this sum. If it was paid again, upload the "
                "statement that shows it.",
                field="amount",
                entry=str(entry),
            )
