"""Requests by which staff set the depository's bank account, clear suspense and load registry
holdings.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Self

from django.utils.translation import gettext_lazy as _

from billing.fields import InvoiceField
from cash import reconciliation
from cash.bank import allocation, debits, invoice_receipts
from cash.fields import BankEntryField
from cash.kinds.invoice_payments import lapse_stale_proposals
from cash.models import NomineeAccount
from core.acts import Act
from core.documents import Block, Note
from core.fields import Amount, Choice, Date, Quantity, Text
from core.messages import msg
from core.money import Money
from core.refusals import Invalid, NotAllowed
from depository.fields import Bic, Currency, Iban, ParticipantField, ProductField, RequestField
from depository.notifications.notices import announce
from depository.requests.bulk import BulkKind
from depository.requests.debits import Debit, DebitRight, cash_debit, depository_debit
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from ledger.models import SUSPENSE

BANK_AND_REGISTRY = _("Bank and registries")


class NomineeAccountChange(Kind):
    name = "settlement_bank_accounts"
    title = _("The depository's bank account")
    guidance = _("Participants pay into it, and withdrawals are paid from it (3.3.1).")
    group = BANK_AND_REGISTRY
    senders = Sender.STAFF
    supervised = True

    currency = Currency()
    iban = Iban("IBAN")
    bic = Bic("BIC")

    def current_values(self, act: Act) -> Mapping[str, object]:
        return (
            NomineeAccount.objects.filter(currency=self.currency).values("iban", "bic").first()
            or {}
        )

    def start(self, act: Act) -> None:
        NomineeAccount.objects.update_or_create(
            currency=self.currency, defaults={"iban": self.iban, "bic": self.bic}
        )
        text = msg(
            "Pay {currency} to {iban} at {bic} (3.3.1).",
            currency=self.currency,
            iban=self.iban,
            bic=self.bic,
        )
        announce(act, text)
        self.set_status(act, COMPLETED)


class SuspenseAllocation(Kind):
    name = "suspense_allocations"
    title = _("Allocate a bank entry")
    guidance = _(
        "Credit a participant, debit one for a reversal, pay an invoice, name the withdrawal that "
        "a debit paid, or dismiss an entry that is booked another way, such as an issuer's money."
    )
    group = BANK_AND_REGISTRY
    senders = Sender.STAFF

    entry = BankEntryField(_("Bank entry"))
    treatment = Choice(
        _("Treatment"), ("credit", "debit", "dismiss", "pay_invoice", "paid_out", "no_order")
    )
    participant = ParticipantField().optional()
    amount_minor = Amount(_("Amount"), hint=_("Empty means all.")).optional()
    reason = Text(_("Reason"))
    invoice = InvoiceField(_("Invoice"), hint=_("Only to pay an invoice.")).optional()
    withdrawal = RequestField(
        _("Withdrawal"),
        "withdrawals",
        hint=_("Only for a debit that paid a withdrawal. Give its reference, such as A/W1."),
    ).optional()

    @property
    def size(self) -> int:
        return self.amount_minor or self.entry.unexplained_minor

    @property
    def dismisses(self) -> bool:
        return self.treatment in ("dismiss", "no_order")

    def needs_supervisor(self) -> bool:
        return self.treatment == "no_order"

    def validate(self) -> None:
        if bool(self.invoice) != (self.treatment == "pay_invoice"):
            raise Invalid(
                "Name an invoice if the entry pays one. Otherwise leave this empty.",
                field="invoice",
            )
        if bool(self.withdrawal) != (self.treatment == "paid_out"):
            raise Invalid(
                "Name a withdrawal if the entry paid one. Otherwise leave this empty.",
                field="withdrawal",
            )
        if self.withdrawal:
            if self.participant or self.amount_minor:
                raise Invalid(
                    "Leave this empty: it is taken from the withdrawal.",
                    field="participant" if self.participant else "amount",
                )
        elif self.invoice:
            if self.participant and self.participant.code != self.invoice.participant_id:
                raise Invalid("This invoice belongs to another participant.", field="participant")
        elif bool(self.participant) == self.dismisses:
            raise Invalid(
                "Name the participant to credit or debit. To dismiss the entry, leave this empty.",
                field="participant",
            )

    def check(self, act: Act) -> None:
        entry = self.entry
        if not entry.unexplained_minor or (self.amount_minor or 0) > entry.unexplained_minor:
            limit = Money(entry.unexplained_minor, entry.currency)
            raise NotAllowed("The maximum is {limit}.", field="amount", limit=limit)
        needs_a_debit = self.treatment in ("debit", "paid_out", "no_order")
        if self.treatment != "dismiss" and needs_a_debit == (entry.amount_minor > 0):
            raise NotAllowed(
                "This treatment does not match the entry's direction (credit or debit).",
                field="treatment",
            )
        if self.invoice:
            invoice_receipts.require_payable(entry, self.invoice, self.size)
        if self.withdrawal:
            debits.require_paid_by(entry, self.withdrawal)
        if self.dismisses:
            bank_confirms = self.treatment == "no_order"
            debits.require_dismissable(entry, self.size, bank_confirms=bank_confirms)

    def preview_details(self, act: Act) -> Sequence[Block]:
        entry = self.entry
        blocks: list[Block] = [allocation.facts_of(entry)]
        if entry.is_doubtful:
            doubt = _(
                "This entry may duplicate an earlier bank notification. Wait for the day's "
                "statement."
            )
            blocks.append(Note(doubt, warning=True))
        if self.withdrawal:
            blocks.append(debits.comparison(entry, self.withdrawal))
        elif entry in debits.unmatched_debits():
            risk = _(
                "If this debit paid a withdrawal, name it instead, or its order will be sent again."
            )
            blocks.append(Note(risk, warning=True))
        if self.invoice:
            blocks.append(invoice_receipts.payment_preview(entry, self.invoice, self.size))
            if earlier := invoice_receipts.manual_payment(entry, self.invoice):
                text = msg(
                    "This sum is recorded already, as {reference}. If that is the same payment, "
                    "dismiss the entry instead.",
                    reference=earlier.reference,
                )
                blocks.append(Note(text, warning=True))
        return blocks

    def debits(self, act: Act) -> Collection[Debit]:
        if self.invoice:
            return invoice_receipts.debits(self.entry)
        if self.participant and self.treatment == "debit":  # The bank has taken its credit back.
            return [cash_debit(self.participant.code, self.entry.currency, DebitRight.RULE)]
        return [depository_debit(SUSPENSE, self.entry.currency)]

    def start(self, act: Act) -> None:
        entry, size = self.entry, self.size
        if self.invoice:
            invoice_receipts.pay(act, entry, self.invoice, size, self.request)
        elif self.participant and self.treatment == "credit":
            allocation.credit_participant(act, entry, self.participant.code, size)
        elif self.participant:
            allocation.reverse_credit(act, entry, self.participant.code, size)
        else:
            if self.withdrawal:
                entry.request_id = self.withdrawal.pk
            allocation.return_to_bank(act, entry, size)
        lapse_stale_proposals(act, entry)
        self.set_status(act, COMPLETED)


class RegistryHolding(BulkKind):
    name = "registry_holdings"
    title = _("Registry balance")
    guidance = _(
        "The quantity that the registry holds in the nominee's name at the end of a day. It is "
        "used only for reconciliation."
    )
    group = BANK_AND_REGISTRY
    four_eyes = False

    day = Date(_("Date"), column="date")
    product = ProductField()
    quantity = Quantity(_("Quantity"), zero=True)

    def check_row(self, act: Act, row_context: None) -> bool:
        if self.day > act.day:
            raise NotAllowed("That date is in the future.", field="date")
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        for row in rows:
            reconciliation.compare_securities(act, row.day, row.product.isin, row.quantity)
