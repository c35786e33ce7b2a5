"""Matches the bank's debits to withdrawals where the reference does not decide, and holds payment
orders that the bank may have paid already.
"""

from collections.abc import Iterator
from datetime import date, timedelta

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils.translation import gettext_lazy as _

from cash.bank import statement_gaps
from cash.bank.payers import withdrawal_numbers_in
from cash.models import BankAccount, BankEntry, BankLine, PaymentOrder, Withdrawal
from core.clock import day_of
from core.documents import Facts
from core.messages import Message, msg
from core.models import AuditRecord, SkippedNumbers
from core.money import Money
from core.refusals import NotAllowed
from depository.models import Request
from depository.requests.kinds import CANCELLED, COMPLETED, REJECTED

RECOVERY_SUBJECT = "books:went_back"
BANK_PAYS_WITHIN = timedelta(days=31)
LARGEST_FEE_PERCENT = 20


def bank_debits() -> QuerySet[BankEntry]:
    return BankEntry.objects.filter(amount_minor__lt=0, is_reversal=False, is_void=False)


def debit_of(withdrawal: int) -> BankEntry | None:
    return bank_debits().filter(request=withdrawal).first()


def return_of(paid: Withdrawal) -> BankEntry | None:
    """The credit that returned this withdrawal, less any fee. The debit may be reported later."""
    credits = BankEntry.objects.filter(
        Q(unexplained_minor__gt=0) | Q(credited__contains=[[paid.participant_id]]),
        currency=paid.currency,
        amount_minor__range=(1, paid.amount_minor),
        reversed_by=None,
    )
    alike = credits.prefetch_related("lines").order_by("pk")
    return next((one for one in alike if paid.pk in _quoted_by(one)), None)


def unmatched_debits() -> list[BankEntry]:
    """Unexplained debits that quote a payment order or, after a recovery, may have
    paid a lost one.
    """
    waiting = bank_debits().filter(unexplained_minor__gt=0).prefetch_related("lines").order_by("pk")
    lost_until = _lost_until()
    return [one for one in waiting if one.booked_on <= lost_until or _quoted_by(one)]


def held_withdrawals() -> dict[int, Message]:
    """By their numbers, the withdrawals that the bank may have paid, and what each waits for."""
    found = _awaiting_a_statement()
    for debit in reversed(unmatched_debits()):
        sums = (debit.unexplained_minor, -debit.amount_minor)
        alike = Q(currency=debit.currency, amount_minor__in=sums) | Q(pk__in=_quoted_by(debit))
        if _quotes_a_lost_order(debit):  # The bank may have taken its fee with it.
            sizes = (debit.unexplained_minor * (100 - LARGEST_FEE_PERCENT) // 100, sums[0])
            alike |= Q(currency=debit.currency, amount_minor__range=sizes)
        cause = msg(
            "The withdrawal is held until bank entry {entry}, a debit that may have paid it, is "
            "allocated.",
            entry=str(debit),
        )
        found |= dict.fromkeys(_undebited().filter(alike).values_list("pk", flat=True), cause)
    return found


def _awaiting_a_statement() -> dict[int, Message]:
    """After a recovery, approved or resent withdrawals could be paid twice, so they await
    statements.
    """
    found: dict[int, Message] = {}
    for first, last in _lost_days():
        for currency in _undebited().order_by().values_list("currency", flat=True).distinct():
            if cause := statement_gaps.missing_statements(currency, first, last):
                waiting = _undebited().filter(currency=currency).values_list("pk", flat=True)
                found = dict.fromkeys(waiting, cause) | found
    return found


def _lost_days() -> Iterator[tuple[date, date]]:
    """For each recovery from a backup: the last day in the restored books, and the
    day of recovery.
    """
    for record in AuditRecord.trusted().filter(subject=RECOVERY_SUBJECT).order_by("pk"):
        known = AuditRecord.objects.filter(pk__lt=record.pk).order_by("pk").last() or record
        yield day_of(min(known.at, record.at)), day_of(record.at)


def _undebited() -> QuerySet[Withdrawal]:
    debits = bank_debits().filter(request=OuterRef("pk"))
    return Withdrawal.objects.filter(~Exists(debits), status=COMPLETED)


def require_dismissable(entry: BankEntry, size: int, *, bank_confirms: bool) -> None:
    """Refuse to dismiss the only record that the bank has paid an order, which could then go out
    again.
    """
    if entry not in unmatched_debits():
        return
    if _undebited().filter(currency=entry.currency, amount_minor=entry.unexplained_minor - size):
        return  # A fee was taken with it, and the rest goes on holding the order.
    if not (numbers := _quoted_by(entry)) and not bank_confirms:
        raise NotAllowed(
            "The database was restored to an earlier state, so this debit may have paid a "
            "withdrawal that is no longer on record. Name the withdrawal, or ask the bank and "
            "choose no_order.",
            field="treatment",
        )
    for number in sorted(numbers):
        if not _is_accounted_for(number, entry):
            raise NotAllowed(
                "The entry quotes payment order QOIMA-W{number}, which could then be paid again. "
                "Name the withdrawal that it paid, or debit the participant.",
                field="treatment",
                number=str(number),
            )


def _is_accounted_for(order: int, entry: BankEntry) -> bool:
    """Whether the order is explained already, so that this entry is only the bank's
    fee or mistake.
    """
    larger = Withdrawal.objects.filter(pk=order, amount_minor__gt=-entry.amount_minor)
    is_filed = PaymentOrder.objects.filter(withdrawal=order, filed=True).exists()
    if debit_of(order) or (is_filed and larger.exists()):
        return True
    explained = bank_debits().filter(
        currency=entry.currency,
        amount_minor__lte=entry.amount_minor,
        unexplained_minor=0,
        booked_on__range=(entry.booked_on - BANK_PAYS_WITHIN, entry.booked_on + BANK_PAYS_WITHIN),
    )
    return any(order in _quoted_by(one) for one in explained.prefetch_related("lines"))


def _quotes_a_lost_order(entry: BankEntry) -> bool:
    numbers = _quoted_by(entry)
    return Withdrawal.objects.filter(pk__in=numbers).count() < len(numbers)


def _quoted_by(entry: BankEntry) -> set[int]:
    return withdrawal_numbers_in(list(entry.lines.all()))


def _last_recovery_day() -> date | None:
    record = AuditRecord.trusted().filter(subject=RECOVERY_SUBJECT).order_by("pk").last()
    return day_of(record.at) if record else None


def _lost_until() -> date:
    """The last day on which the bank may have paid an order that the books lost."""
    if day := _last_recovery_day():
        return day + BANK_PAYS_WITHIN
    # An earlier release kept no record of a recovery.
    return date.max if SkippedNumbers.objects.exists() else date.min


def require_paid_by(entry: BankEntry, request: Request) -> None:
    if entry.is_reversal:
        raise NotAllowed("A reversal cannot be the payment of a withdrawal.", field="treatment")
    if not (paid := Withdrawal.objects.filter(pk=request.pk, status=COMPLETED).first()):
        raise NotAllowed("This withdrawal has not been booked as paid.", field="withdrawal")
    if paid.money != (left := Money(entry.unexplained_minor, entry.currency)):
        raise NotAllowed(
            "The withdrawal is for {money}, but {left} of the entry is unallocated.",
            field="withdrawal",
            money=paid.money,
            left=left,
        )
    if earlier := debit_of(request.pk):
        raise NotAllowed(
            "Bank entry {entry} has already paid this withdrawal.",
            field="withdrawal",
            entry=str(earlier),
        )
    _refuse_if_anothers(list(entry.lines.all()), paid)


def _refuse_if_anothers(lines: list[BankLine], paid: Withdrawal) -> None:
    if paid.pk in (numbers := withdrawal_numbers_in(lines)):
        return
    for quoted in Withdrawal.objects.filter(pk__in=numbers):
        is_replaced = quoted.status in (CANCELLED, REJECTED)
        if not is_replaced or quoted.participant_id != paid.participant_id:
            raise NotAllowed(
                "The entry quotes the withdrawal {key}.", field="withdrawal", key=quoted.request.key
            )
    payees = _payees(lines)
    if paid.iban not in payees and (other := BankAccount.objects.filter(iban__in=payees).first()):
        raise NotAllowed(
            "{iban} is registered for {code}.",
            field="withdrawal",
            iban=other.iban,
            code=other.participant_id,
        )


def comparison(entry: BankEntry, request: Request) -> Facts:
    paid = Withdrawal.objects.get(pk=request.pk)
    facts = [
        (_("Participant"), paid.participant_id),
        (_("Paid to IBAN"), paid.iban),
        (_("The bank paid to"), ", ".join(sorted(_payees(list(entry.lines.all()))))),
        (_("Bank's payment reference"), entry.end_to_end),
    ]
    return Facts(_("Withdrawal"), facts)


def _payees(lines: list[BankLine]) -> set[str]:
    """A line's payer is the other party, whichever way the money goes."""
    return {line.payer_account.upper() for line in lines} - {""}
