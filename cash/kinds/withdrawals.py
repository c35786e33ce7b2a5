"""Requests to withdraw cash, and to register the only bank account to which it is paid (Procedures
3.3.2). cash/withdrawals.py has the rules.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from cash import withdrawals
from cash.models import BankAccount, Withdrawal
from cash.payment_codes import Bin, Kbe, PurposeCode
from cash.payment_orders import refuse_if_own_account
from core.acts import Act
from core.documents import Block, Facts, Note
from core.fields import DateTime, Text
from core.messages import Message, Translatable, msg
from core.money import Money
from core.refusals import NotAllowed
from depository import anomaly_checks
from depository.fields import Bic, Currency, Iban, ParticipantField
from depository.requests.cash_movement import CashMovement
from depository.requests.debits import Debit
from depository.requests.declarations import action, is_approved, sender, staff
from depository.requests.kinds import APPROVED, CANCELLED, COMPLETED, PENDING, REJECTED
from depository.requests.reviewed import CASH, Reviewed, reason_field, reason_note
from ledger import reservations
from ledger.journal import Move
from ledger.models import BANK, Position


class WithdrawalRequest(CashMovement[Withdrawal]):
    name = "withdrawals"
    title = _("Withdrawal")
    guidance = _(
        "The sum is locked at once. Once staff approve, it is paid to your registered bank "
        "account, usually from 11:31, until 14:00 in tenge and 12:00 in other currencies (3.3.2)."
    )
    form_code = "CSD-WRN"
    allowed_while_suspended = True
    record_model = Withdrawal

    iban = Text(_("Paid to IBAN")).computed("")
    bic = Text(_("Paid to BIC")).computed("")
    paid_at = DateTime(_("Paid at")).computed()

    def check(self, act: Act) -> None:
        if not self._bank_account() and not act.actor.is_replay:
            raise NotAllowed(
                "No bank account is registered for {currency}. Register one first (3.3.2).",
                field="currency",
                currency=self.currency,
            )
        if reservations.is_prechecked_row():  # It is checked again at approval and at payment.
            return
        limit = withdrawals.withdrawable_minor(act, self.participant.code, self.currency)
        withdrawals.require_within(self.amount_minor, Money(limit, self.currency))

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        account = self._bank_account()
        return (
            [(_("Paid to IBAN"), account.iban), (_("Paid to BIC"), account.bic)] if account else []
        )

    def relies_on(self) -> Collection[str]:
        return [_subject(account)] if (account := self._bank_account()) else []

    def explain(self, act: Act) -> Sequence[Block]:
        if not self.request.is_open:
            return []
        code, account = self.participant.code, self._bank_account()
        held = Position.objects.filter(holder=code, asset=self.currency).first()
        balance = held.balance if held else 0
        facts = [
            (_("Paid to IBAN"), account.iban if account else None),
            (_("Paid to BIC"), account.bic if account else None),
            (_("Cash now"), Money(balance, self.currency)),
            (_("Cash after this withdrawal"), Money(balance - self.amount_minor, self.currency)),
            (_("Free cash"), Money(held.free if held else 0, self.currency)),
        ]
        return [Facts("", facts)]

    def movements(self, act: Act) -> Sequence[Move]:
        return [Move(self.participant.code, BANK, self.currency, self.amount_minor)]

    def anomalies(self, act: Act) -> Iterator[Message]:
        paid = anomaly_checks.cached_history(("paid out", self.owner()), self._paid_to)
        account = self._bank_account()
        if account and account.iban not in {iban for iban, _currency in paid}:
            yield msg("It is the first payment to {iban}.", iban=account.iban)
        if self.currency in {currency for _iban, currency in paid}:
            yield from anomaly_checks.amount_anomalies(
                self.participant.code, self.money, is_paid_out=True
            )

    def signing_summary(self) -> Message:
        account = self._bank_account()
        return msg("{values}", values=[self.summary(), account.iban]) if account else self.summary()

    def debits(self, act: Act) -> Collection[Debit]:
        return withdrawals.debits(self.participant.code, self.currency)

    def build_record(self, act: Act) -> Withdrawal:
        return Withdrawal(
            participant=self.participant, currency=self.currency, amount_minor=self.amount_minor
        )

    def start(self, act: Act) -> None:
        withdrawals.lock(act, self.record)

    def due(self, act: Act) -> datetime:
        return withdrawals.next_deadline(act, self.currency)

    @action(_("Approve"), by=staff, awaited=True, debits=debits)
    def approve(self, act: Act) -> None:
        withdrawals.require_still_covered(act, self.record)
        self.set_status(act, APPROVED)
        withdrawals.pay_if_window_is_open(act, self.record)

    @action(
        _("Reject"),
        by=staff,
        when=[PENDING, APPROVED],
        four_eyes=is_approved,
        reason=reason_field(),
    )
    def reject(self, act: Act, reason: str) -> None:
        self.abandon(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender, when=[PENDING, APPROVED])
    def cancel(self, act: Act) -> None:
        self.abandon(act, CANCELLED, None)

    def abandon(self, act: Act, status: str, why: Message | None) -> None:
        withdrawals.release_and_end(act, self.record, status, why)

    def _paid_to(self) -> set[tuple[str, str]]:
        paid = Withdrawal.objects.filter(participant=self.participant, status=COMPLETED)
        return set(paid.values_list("iban", "currency").order_by().distinct())

    def _bank_account(self) -> BankAccount | None:
        return withdrawals.bank_account(self.participant.code, self.currency)


class BankAccountChange(Reviewed):
    name = "bank_accounts"
    title = _("Bank account")
    guidance = _(
        "Withdrawals go only to this account. A change takes effect once staff approve it, and "
        "ends any withdrawal that is not yet paid."
    )
    group = CASH
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    currency = Currency()
    iban = Iban("IBAN")
    bic = Bic("BIC")
    bin = Bin(_("Beneficiary's BIN"), hint=_("For payments in tenge.")).optional("")
    kbe = Kbe(_("Beneficiary's code (KBe)")).optional("")
    purpose_code = PurposeCode(_("Purpose code (KNP)")).optional("")

    DETAILS = ("iban", "bic", "bin", "kbe", "purpose_code")

    def check(self, act: Act) -> None:
        refuse_if_own_account(self.iban)

    def current_values(self, act: Act) -> Mapping[str, object]:
        accounts = self.participant.bank_accounts.filter(currency=self.currency)
        return accounts.values(*self.DETAILS).first() or {}

    def anomalies(self, act: Act) -> Iterator[Message]:
        others = BankAccount.objects.filter(iban=self.iban).exclude(participant=self.participant)
        if act.actor.is_staff and (other := others.first()):
            yield msg("{iban} is registered for {code}.", iban=self.iban, code=other.participant_id)

    def replaced(self, act: Act) -> Sequence[Block]:
        old = self._other_account()
        return (
            [Note(msg("It replaces {iban} at {bic}.", iban=old.iban, bic=old.bic), warning=True)]
            if old
            else []
        )

    @action(_("Approve"), by=staff, awaited=True, four_eyes=True, preview_details=replaced)
    def approve(self, act: Act) -> None:
        super().approve(act)

    def grant(self, act: Act) -> None:
        if old := self._other_account():
            reservations.require_unreserved(_subject(old))
            why = msg(
                "The bank account was replaced after this withdrawal was signed. Send it again."
            )
            withdrawals.reject_unpaid(act, self.owner(), self.currency, why)
        self.participant.bank_accounts.update_or_create(
            currency=self.currency, defaults={name: getattr(self, name) for name in self.DETAILS}
        )

    def _other_account(self) -> BankAccount | None:
        accounts = self.participant.bank_accounts.filter(currency=self.currency)
        return accounts.exclude(iban=self.iban, bic=self.bic).first()


def _subject(account: BankAccount) -> str:
    return reservations.reservation_key("bank account", account.pk)
