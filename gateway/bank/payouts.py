"""Which withdrawal a debit paid, where the bank's reference does not settle it."""

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.models import SkippedNumbers
from core.money import Money
from core.refusals import NotAllowed
from core.sheets import Facts
from depository.models import BankAccount, Request, Withdrawal
from depository.requests.kinds import CANCELLED, COMPLETED, REJECTED
from gateway.bank.payers import withdrawal_numbers_in
from gateway.models import BankEntry, BankLine


def standing() -> QuerySet[BankEntry]:
    return BankEntry.objects.filter(amount_minor__lt=0, is_reversal=False, is_void=False)


def debit_of(withdrawal: int) -> BankEntry | None:
    return standing().filter(request=withdrawal).first()


def unclaimed() -> dict[BankEntry, Money]:
    """Those that quote an order; once the books have gone back, any may have paid a lost one."""
    lines = BankLine.objects.filter(entry__in=standing().filter(unexplained_minor__gt=0))
    have_gone_back = SkippedNumbers.objects.exists()
    return {
        line.entry: Money(line.entry.unexplained_minor, line.currency)
        for line in lines.select_related("entry").order_by("entry")
        if line.entry and (have_gone_back or withdrawal_numbers_in([line]))
    }


def require_paid_by(entry: BankEntry, request: Request) -> None:
    if entry.is_reversal:
        raise NotAllowed("A reversal pays no withdrawal.", field="treatment")
    if not (paid := Withdrawal.objects.filter(pk=request.pk, status=COMPLETED).first()):
        raise NotAllowed("The books have not paid this withdrawal.", field="withdrawal")
    if paid.money != (left := Money(entry.unexplained_minor, entry.currency)):
        raise NotAllowed(
            "The withdrawal is of {money}, and the entry has {left} to explain.",
            field="withdrawal",
            money=paid.money,
            left=left,
        )
    if earlier := debit_of(request.pk):
        raise NotAllowed(
            "Bank entry {entry} has paid it already.", field="withdrawal", entry=str(earlier)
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
        (_("The bank quotes"), entry.end_to_end),
    ]
    return Facts(_("Withdrawal"), facts)


def _payees(lines: list[BankLine]) -> set[str]:
    """A line's payer is the other party, whichever way the money goes."""
    return {line.payer_account.upper() for line in lines} - {""}
