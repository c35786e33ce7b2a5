"""Requests to set a fee, record an invoice payment and query an invoice (Procedures 7.6.6)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Self

from django.utils.translation import gettext_lazy as _

from billing import payments
from billing.fee_schedule import ACTIVITIES, activity_label, price_on
from billing.fields import InvoiceField
from billing.invoices import last_day_to_query
from billing.models import BillingPeriod, Fee
from core.actors import CSD
from core.acts import Act
from core.fields import Choice, Date, LongText, Price, Text
from core.messages import Message, msg
from core.money import Money, round_up
from core.refusals import Invalid, NotAllowed, TooLate
from depository.models.statuses import RequestStatus
from depository.requests.bulk import BulkKind
from depository.requests.cash_movement import CashMovement
from depository.requests.debits import Debit, depository_debit
from depository.requests.declarations import Sender, action, staff
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import BILLING
from ledger import reservations
from ledger.journal import Move, post
from ledger.models import BANK


class Activity(Choice):
    def shown(self, value: str) -> object:
        return activity_label(value)


class FeePrice(Price):
    # A fee is multiplied by a month's count of activity, so its limit is lower.
    maximum = 10**9


class FeeChange(BulkKind[BillingPeriod | None]):
    name = "fees"
    title = _("Set a fee")
    guidance = _(
        "In tenge for each settled obligation, completed request, open account at the month's end, "
        "admission, or hour spent on a waiver. An activity with no fee is free."
    )
    group = BILLING
    supervised = signs_effects = True

    activity = Activity(_("Activity"), ACTIVITIES)
    price = FeePrice(_("Price"), zero=True)
    effective_from = Date(
        _("Effective from"), column="from", hint=_("Empty means from now on.")
    ).optional()

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"price": price_on(self.activity, self.effective_from or act.day)}

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> BillingPeriod | None:
        return BillingPeriod.last()

    def check_row(self, act: Act, row_context: BillingPeriod | None) -> bool:
        if row_context and self.effective_from and self.effective_from <= row_context.last_day:
            raise TooLate(
                "Fees up to {day} have been invoiced. Name a later date.",
                field="from",
                day=row_context.last_day,
            )
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        Fee.objects.bulk_create(
            Fee(
                activity=row.activity, price=row.price, effective_from=row.effective_from or act.day
            )
            for row in rows
        )


class InvoicePayment(CashMovement):
    name = "invoice_payments"
    title = _("Invoice payment")
    guidance = _(
        "The payment goes first to injured participants, then to the guarantee fund, then to the "
        "depository's charges. It does not change the payer's settlement cash."
    )
    group = BILLING
    senders = Sender.STAFF

    invoice = InvoiceField(
        _("Invoice"), hint=_("The invoice named in the payment reference, if any.")
    ).optional()

    def validate(self) -> None:
        if self.invoice and self.invoice.participant_id != self.owner():
            raise Invalid("This invoice belongs to another participant.", field="invoice")
        if self.invoice and self.invoice.currency != self.currency:
            raise Invalid("The invoice is in another currency.", field="invoice")

    def anomalies(self, act: Act) -> Iterable[Message]:
        text = self.invoice and payments.diversion_warning(self.invoice, self.amount_minor)
        return [text] if text else []

    def relies_on(self) -> Collection[str]:
        return [reservations.reservation_key("debts", self.owner(), self.currency)]

    def check(self, act: Act) -> None:
        reservations.require_unreserved(*self.relies_on())
        payments.payment_proposed(act, self.reference, self.owner(), self.money)
        owed = payments.owed_minor(self.owner(), self.currency)
        if self.amount_minor > round_up(owed, self.currency):
            raise NotAllowed(
                "Only {owed} is invoiced and unpaid.",
                field="amount",
                owed=Money(owed, self.currency),
            )

    def debits(self, act: Act) -> Collection[Debit]:
        return [depository_debit(BANK, self.currency)]

    def movements(self, act: Act) -> Sequence[Move]:
        """A payment that names no invoice is signed for its amount, whichever
        charges it then pays.
        """
        return [] if self.invoice else [Move(BANK, CSD, self.currency, self.amount_minor)]

    def start(self, act: Act) -> None:
        # Whole yen may exceed a debt that has a stored fraction. The payer keeps the change.
        change = max(0, self.amount_minor - payments.owed_minor(self.owner(), self.currency))
        paid = Money(self.amount_minor - change, self.currency)
        payments.apply_payment(act, self.owner(), paid, self.reference, self.invoice)
        if change:
            post(
                act,
                "bank_credit",
                self.reference,
                [Move(BANK, self.owner(), self.currency, change)],
            )
        self.set_status(act, COMPLETED, msg("{money} received.", money=self.money))


class InvoiceQuery(Kind):
    name = "invoice_queries"
    title = _("Query an invoice")
    guidance = _("Possible for 30 business days from the end of the invoice's month (7.6.6).")
    group = BILLING
    service_days = 5
    allowed_while_suspended = True

    invoice = InvoiceField(_("Invoice"))
    question = LongText(_("Your query"))

    def owner(self) -> str:
        return self.invoice.participant_id

    def check(self, act: Act) -> None:
        if act.day > (last_day := last_day_to_query(self.invoice, act.calendar)):
            raise TooLate("Queries on this invoice closed on {day} (7.6.6).", day=last_day)

    @action(_("Answer"), by=staff, awaited=True, answer=Text(_("Answer")))
    def answer(self, act: Act, answer: str) -> None:
        self.set_status(act, RequestStatus.ANSWERED, msg("{text}", text=answer))
