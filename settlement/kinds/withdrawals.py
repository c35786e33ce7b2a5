"""Paying a participant's money out, to its registered bank account only (3.3.2)."""

from collections.abc import Collection, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from billing import debts
from core.acts import Act
from core.calendar import Time
from core.fields import Moment, Text
from core.money import KZT, Money
from core.phrases import Phrase, say
from core.refusals import Insufficient, NotAllowed
from core.sheets import Block, Facts, Note
from depository.fields import Bic, Currency, Iban, ParticipantField
from depository.jobs import on_requests
from depository.kinds.credits import CashMovement
from depository.models import BankAccount
from depository.requests.debits import Debit, Right, cash, debiting
from depository.requests.kinds import (
    APPROVED,
    CANCELLED,
    COMPLETED,
    PENDING,
    REJECTED,
    action,
    is_approved,
    sender,
    staff,
)
from depository.requests.reviewed import CASH, Reviewed, because, reason_field
from ledger.balances import free
from ledger.journal import Lock, Move, post
from ledger.models import BANK
from settlement.funding import net_needs


class Withdrawal(CashMovement):
    name = "withdrawals"
    title = _("Withdrawal")
    guidance = _(
        "The sum is locked at once. Once staff approve, it is paid to your registered bank account "
        "from 11:31, until 14:00 in tenge and 12:00 in other currencies (3.3.2)."
    )
    form_code = "CSD-WRN"

    iban = Text(_("Paid to IBAN")).kept("")
    bic = Text(_("Paid to BIC")).kept("")
    paid_at = Moment(_("Paid at")).kept()

    def check(self, act: Act) -> None:
        if not self._bank_account() and not act.actor.rehearsing:
            raise NotAllowed(
                "No bank account is registered for {currency}. Register one first (3.3.2).",
                field="currency",
                currency=self.currency,
            )
        limit = withdrawable(act, self.participant.code, self.currency)
        if self.amount_minor > limit:
            raise Insufficient(
                "At most {limit} can be withdrawn: free cash, less what today's settlement "
                "needs and what you owe. The list of debts shows that.",
                field="amount",
                limit=Money(limit, self.currency),
            )

    def foresee(self, act: Act) -> Sequence[Block]:
        account = self._bank_account()
        return [Facts("", [(_("Paid to IBAN"), account.iban)])] if account else []

    def to_sign(self) -> Phrase:
        account = self._bank_account()
        return say("{values}", values=[self.summary(), account.iban]) if account else self.summary()

    def debits(self, act: Act) -> Collection[Debit]:
        return [cash(self.participant.code, self.currency, Right.INSTRUCTION)]

    def start(self, act: Act) -> None:
        post(act, "withdrawal", self.reference, locks=[self._lock(self.amount_minor)])
        self.move(act, PENDING)

    def due(self, act: Act) -> datetime:
        day = act.calendar.settlement_day_from(act.day)
        if act.as_of >= act.calendar.at(day, self._window_ends()):
            day = act.calendar.add_settlement_days(day, 1)
        return act.calendar.at(day, self._window_ends())

    @action(_("Approve"), by=staff, awaited=True, debits=debits, foresee=foresee)
    def approve(self, act: Act) -> None:
        self.move(act, APPROVED)
        self.pay_if_window_is_open(act)

    @action(
        _("Reject"),
        by=staff,
        when=[PENDING, APPROVED],
        four_eyes=is_approved,
        reason=reason_field(),
    )
    def reject(self, act: Act, reason: str) -> None:
        self.abandon(act, REJECTED, because(reason))

    @action(_("Cancel"), by=sender, when=[PENDING, APPROVED])
    def cancel(self, act: Act) -> None:
        self.abandon(act, CANCELLED, None)

    def abandon(self, act: Act, status: str, why: Phrase | None) -> None:
        post(act, "withdrawal", self.reference, locks=[self._lock(-self.amount_minor)])
        self.move(act, status, why)

    def pay_if_window_is_open(self, act: Act) -> None:
        in_window = act.calendar.is_between(act.as_of, Time.WITHDRAWALS_FROM, self._window_ends())
        if not (in_window and act.calendar.is_settlement_day(act.day)):
            return
        move = Move(self.participant.code, BANK, self.currency, self.amount_minor)
        with debiting(act, self, self.debits(act)):
            post(act, "withdrawal", self.reference, [move], [self._lock(-self.amount_minor)])
        if account := self._bank_account():
            self.iban, self.bic = account.iban, account.bic
        self.paid_at = act.at
        self.move(act, COMPLETED, say("{money} paid out.", money=self.money))

    def _window_ends(self) -> Time:
        return Time.KZT_WITHDRAWALS_BY if self.currency == KZT else Time.FOREIGN_WITHDRAWALS_BY

    def _bank_account(self) -> BankAccount | None:
        return self.participant.bank_accounts.filter(currency=self.currency).first()

    def _lock(self, change: int) -> Lock:
        return Lock(self.participant.code, self.currency, change, self.request.subject)


class BankAccountChange(Reviewed):
    name = "bank_accounts"
    title = _("Bank account")
    guidance = _(
        "Withdrawals go only to this account. A change takes effect once staff approve it, and "
        "ends any withdrawal that is not yet paid."
    )
    group = CASH
    while_suspended = True

    participant = ParticipantField(own=True)
    currency = Currency()
    iban = Iban("IBAN")
    bic = Bic("BIC")

    def replaced(self, act: Act) -> Sequence[Block]:
        old = self._other_account()
        return (
            [Note(say("It replaces {iban} at {bic}.", iban=old.iban, bic=old.bic), warning=True)]
            if old
            else []
        )

    @action(_("Approve"), by=staff, awaited=True, four_eyes=True, foresee=replaced)
    def approve(self, act: Act) -> None:
        super().approve(act)

    def grant(self, act: Act) -> None:
        if self._other_account():
            why = say("It was signed for a bank account that has been replaced. Send it again.")
            own = {"participant": self.owner(), "currency": self.currency}
            for unpaid in Withdrawal.in_status(PENDING, APPROVED, **own):
                unpaid.abandon(act, REJECTED, why)
        self.participant.bank_accounts.update_or_create(
            currency=self.currency, defaults={"iban": self.iban, "bic": self.bic}
        )

    def _other_account(self) -> BankAccount | None:
        accounts = self.participant.bank_accounts.filter(currency=self.currency)
        return accounts.exclude(iban=self.iban, bic=self.bic).first()


def withdrawable(act: Act, participant: str, currency: str) -> int:
    need = max(0, net_needs(act.day, party=participant)[participant, currency])
    return max(0, free(participant, currency) - need - debts.held_back_minor(participant, currency))


pay_approved = on_requests(
    "pay_withdrawal",
    _("Paying a withdrawal"),
    lambda act: Withdrawal.stored(APPROVED),
    Withdrawal.pay_if_window_is_open,
)
