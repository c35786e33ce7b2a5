"""The rules of cash withdrawals: how much may be withdrawn, and when it is paid
(Procedures 3.3.2).
"""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from django.db.models import QuerySet, Sum
from django.utils.translation import gettext_lazy as _

from billing import debts
from cash.models import BankAccount, Withdrawal
from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.messages import Message, msg
from core.money import KZT, Money, round_down
from core.refusals import Insufficient
from depository.jobs import record_job
from depository.requests.debits import Debit, DebitRight, authorised_debits, cash_debit
from depository.requests.kinds import APPROVED, COMPLETED, PENDING, REJECTED
from ledger.balances import free
from ledger.journal import Lock, Move, post
from ledger.models import BANK
from settlement import earmarks
from settlement.funding import net_needs
from settlement.models import ESCALATED, Obligation


class HeldBack(NamedTuple):
    """The free cash that cannot be withdrawn."""

    for_settlement_minor: int
    for_debts_minor: int


def withdrawable_minor(act: Act, participant: str, currency: str) -> int:
    return round_down(max(0, _spare(act, participant, currency)), currency)


def require_within(amount_minor: int, limit: Money) -> None:
    if amount_minor > limit.minor:
        raise Insufficient(
            "At most {limit} can be withdrawn: your free cash, less your settlement needs up to "
            "the payment date and your debts. See the list of debts.",
            field="amount",
            limit=limit,
        )


def require_still_covered(act: Act, one: Withdrawal) -> None:
    """A need or a debt may have arisen since the sum was locked. Later withdrawals fail first."""
    if (spare := _spare(act, one.participant_id, one.currency)) < 0:
        from_it_on = _unpaid(one.participant_id, one.currency).filter(pk__gte=one.pk)
        spare += int(from_it_on.aggregate(total=Sum("amount_minor"))["total"] or 0)
        require_within(one.amount_minor, Money(max(0, spare), one.currency))


def held_back(act: Act, participant: str, currency: str) -> HeldBack:
    paid_on = next_deadline(act, currency).date()

    def work_out() -> HeldBack:
        need = net_needs(paid_on, party=participant)[participant, currency]
        # What is locked for the fund is owed, but is not among the free cash.
        locked = earmarks.returnable_minor(participant, currency)
        owed = max(0, debts.held_back_minor(participant, currency) - locked)
        return HeldBack(max(0, need), owed + _escalated_minor(participant, currency))

    # Debts change with an obligation or by a plain write, and either clears this cached value.
    return unit_of_work.get_or_compute(
        Obligation, ("held back", paid_on, participant, currency), work_out
    )


def _spare(act: Act, participant: str, currency: str) -> int:
    held = held_back(act, participant, currency)
    return free(participant, currency) - sum(held)


def _escalated_minor(participant: str, currency: str) -> int:
    """The participant's purchases that have left the cycles by its own fault."""
    own = Obligation.objects.filter(
        status=ESCALATED,
        payer=participant,
        currency=currency,
        fails__participant=participant,
        fails__cause="cash",
    )
    return int(own.aggregate(total=Sum("amount_minor", default=0))["total"])


def _unpaid(participant: str, currency: str) -> QuerySet[Withdrawal]:
    return Withdrawal.objects.filter(
        status__in=(PENDING, APPROVED), participant=participant, currency=currency
    )


def bank_account(participant: str, currency: str) -> BankAccount | None:
    registered = BankAccount.objects.filter(participant=participant, currency=currency)
    return unit_of_work.get_or_compute(BankAccount, (participant, currency), registered.first)


def debits(participant: str, currency: str) -> Collection[Debit]:
    return [cash_debit(participant, currency, DebitRight.INSTRUCTION)]


def next_deadline(act: Act, currency: str) -> datetime:
    day = act.calendar.settlement_day_from(act.day)
    if act.as_of >= act.calendar.at(day, _window_ends(currency)):
        day = act.calendar.add_settlement_days(day, 1)
    return act.calendar.at(day, _window_ends(currency))


def lock(act: Act, one: Withdrawal) -> None:
    post(act, "withdrawal", one.workflow.reference, locks=[_lock(one, one.amount_minor)])
    one.workflow.set_status(act, PENDING)


def release_and_end(act: Act, one: Withdrawal, status: str, why: Message | None) -> None:
    post(act, "withdrawal", one.workflow.reference, locks=[_lock(one, -one.amount_minor)])
    one.workflow.set_status(act, status, why)


def reject_unpaid(act: Act, participant: str, currency: str, why: Message) -> None:
    for one in _unpaid(participant, currency).order_by("pk"):
        release_and_end(act, unit_of_work.identity_map(one), REJECTED, why)


def pay_if_window_is_open(act: Act, one: Withdrawal) -> None:
    # By the real time: the bank's window does not wait for a step that is caught up late.
    in_window = act.calendar.is_between(act.at, Time.WITHDRAWALS_FROM, _window_ends(one.currency))
    if not (in_window and act.at.date() == act.day and act.calendar.is_settlement_day(act.day)):
        return
    try:
        require_still_covered(act, one)
    except Insufficient as refusal:
        release_and_end(act, one, REJECTED, refusal.phrase)
        return
    move = Move(one.participant_id, BANK, one.currency, one.amount_minor)
    with authorised_debits(act, one.workflow, debits(one.participant_id, one.currency)):
        post(act, "withdrawal", one.workflow.reference, [move], [_lock(one, -one.amount_minor)])
    if account := bank_account(one.participant_id, one.currency):
        one.iban, one.bic = account.iban, account.bic
    one.paid_at = act.at
    one.workflow.set_status(act, COMPLETED, msg("{money} paid out.", money=one.money))


def _window_ends(currency: str) -> Time:
    return Time.KZT_WITHDRAWALS_BY if currency == KZT else Time.FOREIGN_WITHDRAWALS_BY


def _lock(one: Withdrawal, change: int) -> Lock:
    return Lock(one.participant_id, one.currency, change, one.workflow.request.subject)


pay_approved = record_job(
    "pay_withdrawal",
    _("Paying a withdrawal"),
    lambda act: Withdrawal.objects.filter(status=APPROVED).order_by("pk"),
    pay_if_window_is_open,
)
