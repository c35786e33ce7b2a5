"""Requests for the legal details on invoices, and proposals to pay an invoice from a
bank credit.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime

from django.db.models import F
from django.utils.translation import gettext_lazy as _

from billing import payments
from billing.fields import InvoiceField
from billing.models import LegalDetails
from cash.bank import allocation, invoice_receipts
from cash.fields import BankEntryField
from cash.models import BankEntry
from cash.payment_codes import Bin, Kbe, PurposeCode
from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.documents import Block, Note
from core.fields import Text
from core.messages import Message, msg
from core.money import Money
from core.refusals import Invalid
from depository.fields import ParticipantField
from depository.kinds.users import UserAdministration
from depository.models import Request
from depository.notifications.notices import announce
from depository.requests import submission
from depository.requests.debits import Debit
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import COMPLETED, LAPSED, PENDING, REJECTED, Kind
from depository.requests.reviewed import BILLING, reason_field, reason_note


class LegalDetailsChange(UserAdministration):
    name = "legal_details"
    title = _("Legal details for invoices")
    guidance = _("Every invoice shows the latest details. These replace all earlier ones.")
    group = BILLING

    participant = ParticipantField(own=True, hint=_("Empty means the depository.")).optional()
    legal_name = Text(_("Legal name"), column="name")
    bin = Bin(_("BIN"), hint=_("A foreign participant may have none.")).optional("")
    address = Text(_("Legal address"))
    kbe = Kbe(_("KBe"), hint=_("For payments in tenge.")).optional("")
    purpose_code = PurposeCode(_("Purpose code (KNP)"), hint=_("For payments in tenge.")).optional(
        ""
    )

    def current_values(self, act: Act) -> Mapping[str, object]:
        old = LegalDetails.objects.filter(party=self.owner()).first()
        names = ("bin", "address", "kbe", "purpose_code")
        return {"legal_name": old.name, **{n: getattr(old, n) for n in names}} if old else {}

    def validate(self) -> None:
        if not (self.participant or self.bin):
            raise Invalid("A value is required.", field="bin")

    def start(self, act: Act) -> None:
        details = {name: getattr(self, name) for name in ("bin", "address", "kbe", "purpose_code")}
        _row, is_first = LegalDetails.objects.update_or_create(
            party=self.owner(), defaults={"name": self.legal_name, **details}
        )
        if not (self.participant or is_first):
            announce(act, msg("The depository's details on invoices have changed."))
        self.set_status(act, COMPLETED)


class PaymentProposal(Kind):
    name = "payment_proposals"
    title = _("Bank credit for an invoice")
    group = BILLING
    senders = Sender.STAFF
    internal = True
    reported = False

    entry = BankEntryField(_("Bank entry"))
    invoice = InvoiceField(_("Invoice"))

    def summary(self) -> Message:
        return msg(
            "{money} from {payer} for {invoice}",
            money=Money(self.entry.amount_minor, self.entry.currency),
            payer=self.invoice.participant_id,
            invoice=self.invoice,
        )

    def due(self, act: Act) -> datetime:
        """Interest on an overdue invoice runs until it is booked."""
        return max(act.calendar.at(self.at.date(), Time.CLOSE), self.at)

    def explain(self, act: Act) -> Sequence[Block]:
        is_undecided = self.status == PENDING and not self.request.unsigned
        return [allocation.facts_of(self.entry), *(self.effect(act) if is_undecided else ())]

    def anomalies(self, act: Act) -> Iterable[Message]:
        entry, invoice = self.entry, self.invoice
        if self.status != PENDING or invoice_receipts.manual_payment(entry, invoice):
            return []
        text = payments.diversion_warning(invoice, invoice_receipts.payable_minor(entry, invoice))
        return [text] if text else []

    def effect(self, act: Act) -> Sequence[Block]:
        entry, invoice = self.entry, self.invoice
        if earlier := invoice_receipts.manual_payment(entry, invoice):
            text = msg(
                "This sum is already recorded, as {reference}. Approving links the two, and pays "
                "nothing twice. If it is a different payment, reject this and allocate the entry.",
                reference=earlier.reference,
            )
            return [Note(text, warning=True)]
        if not invoice_receipts.is_unpaid(invoice):
            return [Note(_("The invoice is paid already."), warning=True)]
        return [
            invoice_receipts.payment_preview(
                entry, invoice, invoice_receipts.payable_minor(entry, invoice)
            )
        ]

    def books(self, act: Act) -> Collection[Debit]:
        return invoice_receipts.debits(self.entry)

    @action(_("Approve"), by=staff, awaited=True, debits=books, preview_details=effect)
    def approve(self, act: Act) -> None:
        entry, invoice = self.entry, self.invoice
        if earlier := invoice_receipts.manual_payment(entry, invoice):
            entry.request_id = earlier.pk
            allocation.return_to_bank(act, entry, entry.unexplained_minor)
            note = msg("It was recorded already, as {reference}.", reference=earlier.reference)
        else:
            money = Money(invoice_receipts.payable_minor(entry, invoice), entry.currency)
            invoice_receipts.require_payable(entry, invoice, money.minor)
            invoice_receipts.pay(act, entry, invoice, money.minor, self.request)
            note = msg("{money} received.", money=money)
        self.set_status(act, COMPLETED, note)

    @action(_("Reject"), by=staff, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))


def propose_payments(act: Act) -> None:
    """Propose a payment once for each untouched credit in suspense that quotes an invoice."""
    lapse_stale_proposals(act)
    waiting = BankEntry.objects.filter(
        unexplained_minor=F("amount_minor"),
        unexplained_minor__gt=0,
        is_doubtful=False,
        is_reversal=False,
    )
    for entry in waiting.order_by("pk").prefetch_related("lines"):
        quoted, reference = invoice_receipts.referenced_invoices(entry), f"PAY-{entry}"
        earlier = Request.objects.filter(kind=PaymentProposal.name, reference__startswith=reference)
        if not quoted or earlier.filter(data__entry=str(entry)).exists():
            continue
        for invoice in quoted:
            if invoice_receipts.is_unpaid(invoice) or invoice_receipts.manual_payment(
                entry, invoice
            ):
                proposal = PaymentProposal()
                proposal.entry, proposal.invoice = unit_of_work.identity_map(entry), invoice
                submission.originate_as(act, proposal, reference)
                break


def lapse_stale_proposals(act: Act, entry: BankEntry | None = None) -> None:
    named = {"entry": entry} if entry else {}
    for one in PaymentProposal.in_status(PENDING, **named):
        if one.entry.unexplained_minor != one.entry.amount_minor:
            one.set_status(act, LAPSED, msg("The bank entry has been dealt with in another way."))
