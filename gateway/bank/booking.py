"""Book the settlement bank's entries, each once, and find whose they are."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date

from core.acts import Act
from core.money import Money
from core.phrases import say
from core.refusals import NotAllowed
from core.sheets import Link
from depository.fields import CURRENCIES
from depository.kinds.credits import CashCredit, credit
from depository.models import BankAccount, Participant, Request, Withdrawal
from depository.notices import alert_staff, notify
from depository.requests.kinds import COMPLETED
from gateway import reconciliation
from gateway.bank.statements import Entry, Payment, Statement
from gateway.models import BankEntry, NomineeAccount
from ledger.balances import free
from ledger.journal import Move, post
from ledger.mandates import mandated
from ledger.models import BANK, SUSPENSE

PAYMENT_REFERENCE = re.compile(r"\bQOIMA[-/: ]([\w.-]*\w)")
WITHDRAWAL_REFERENCE = re.compile(r"QOIMA-W-?([0-9]{1,15})\b")
INVOICE_NUMBER = re.compile(r"\bINV-[0-9]{4}-[0-9]+")


def payment_reference(participant: str) -> str:
    return f"QOIMA-{participant}"


def require_ours(statements: Sequence[Statement]) -> None:
    accounts = dict(NomineeAccount.objects.values_list("currency", "iban"))
    for statement in statements:
        for currency in {entry.currency for entry in statement.entries} | set(statement.closing):
            if currency not in CURRENCIES.on(date.max):
                raise NotAllowed(
                    "{currency} is not a settlement currency (5.1.5).", currency=currency
                )
            if accounts.get(currency, "") not in statement.account.replace(" ", "").upper():
                raise NotAllowed(
                    "Account {account} is not the depository's account in {currency}.",
                    account=statement.account,
                    currency=currency,
                )


def book(act: Act, statements: Sequence[Statement]) -> Counter[str]:
    """Returns how many entries were `new`, `known` or `pending`."""
    counts: Counter[str] = Counter()
    for statement in statements:
        claimed: set[int] = set()
        for entry in statement.entries:
            if not entry.is_booked or not entry.amount_minor:
                counts["pending"] += not entry.is_booked
                continue
            stored = _already_seen(act, statement, entry, claimed)
            counts["known" if stored else "new"] += 1
            with mandated(act, (BANK, entry.currency), (SUSPENSE, entry.currency)):
                stored = stored or _book_new(act, statement, entry)
                # A statement may have shown only the total of a batch that a notice now itemises.
                if stored.unexplained_minor == stored.amount_minor:
                    _credit_payers(act, stored, entry.payments)
            stored.sightings[statement.format] = statement.identity
            stored.bank_reference = stored.bank_reference or entry.bank_reference
            stored.save()
            claimed.add(stored.pk)
        for currency, balance in statement.closing.items():
            if statement.closed_on:
                reconciliation.compare_cash(act, statement.closed_on, currency, balance)
    if counts["new"] and (waiting := BankEntry.objects.filter(unexplained_minor__gt=0).count()):
        text = say("Bank entries that wait in suspense: {count}.", count=waiting)
        alert_staff(act, text, Link("", "list", "suspense"))
    return counts


def credit_participant(act: Act, stored: BankEntry, participant: str, amount_minor: int) -> None:
    money = Money(amount_minor, stored.currency)
    credit(act, participant, money, str(stored), SUSPENSE)
    stored.unexplained_minor -= amount_minor
    stored.credited.append([participant, amount_minor])
    notify(act, [participant], say("{money} credited.", money=money), Link("", "list", "cash"))


def take_back(act: Act, stored: BankEntry, holder: str, amount_minor: int) -> None:
    post(
        act,
        "bank_reversal",
        str(stored),
        [Move(holder, BANK, stored.currency, amount_minor, str(stored))],
    )
    stored.unexplained_minor -= amount_minor
    if holder != SUSPENSE:
        text = say(
            "The bank has reversed a credit of {money}.", money=Money(amount_minor, stored.currency)
        )
        notify(act, [holder], text, Link("", "list", "cash"))


def _already_seen(
    act: Act, statement: Statement, entry: Entry, claimed: set[int]
) -> BankEntry | None:
    """A stored entry answers for one line of a statement: two equal lines are two payments."""
    alike = BankEntry.objects.filter(
        currency=entry.currency,
        amount_minor=entry.amount_minor,
        booked_on=entry.booked_on or act.day,
    ).exclude(pk__in=claimed)

    def likeness(stored: BankEntry) -> int:
        if stored.account not in statement.account and statement.account not in stored.account:
            return 0
        if stored.bank_reference and entry.bank_reference:
            # MT940 has room for only sixteen characters of it.
            cut = 16 if "mt940" in (statement.format, *stored.sightings) else None
            return 4 * (stored.bank_reference[:cut] == entry.bank_reference[:cut])
        # With no reference to go by, a bank reports an entry once in each format.
        if stored.sightings.get(statement.format, statement.identity) != statement.identity:
            return 0
        payers = {_payer(payment, entry.currency) for payment in entry.payments} - {None}
        credited = {participant for participant, _size in stored.credited}
        if payers and credited and not payers & credited:
            return 0
        if stored.end_to_end and entry.end_to_end:
            return 3 * (stored.end_to_end[:16] == entry.end_to_end[:16])
        return 1 + (stored.text == entry.text)

    scored = [(likeness(stored), -stored.pk, stored) for stored in alike]
    score, _oldest, best = max(scored, key=lambda one: one[:2], default=(0, 0, None))
    return best if score else None


def _book_new(act: Act, statement: Statement, entry: Entry) -> BankEntry:
    stored = BankEntry.objects.create(
        account=statement.account,
        currency=entry.currency,
        booked_on=entry.booked_on or act.day,
        amount_minor=entry.amount_minor,
        bank_reference=entry.bank_reference,
        end_to_end=entry.end_to_end,
        text=entry.text,
        is_reversal=entry.is_reversal,
        unexplained_minor=abs(entry.amount_minor),
    )
    if entry.amount_minor < 0:
        _explain_debit(act, stored, entry.payments)
    elif by_hand := _entered_by_hand(stored):
        stored.request, stored.unexplained_minor = by_hand, 0
    else:
        move = Move(BANK, SUSPENSE, entry.currency, entry.amount_minor, str(stored))
        post(act, "bank_entry", str(stored), [move])
    return stored


def _entered_by_hand(stored: BankEntry) -> Request | None:
    """A credit that staff have already entered under one of the payment's references."""
    return Request.objects.filter(
        kind=CashCredit.name,
        status=COMPLETED,
        reference__in=[stored.bank_reference, stored.end_to_end, stored.text],
        data__currency=stored.currency,
        data__amount=CashCredit.fields["amount_minor"].write(stored.amount_minor),
        bank_entries=None,
    ).first()


def _credit_payers(act: Act, stored: BankEntry, payments: Sequence[Payment]) -> None:
    for payment in payments:
        returned = _withdrawal(payment, stored.currency)
        if participant := returned.sender if returned else _payer(payment, stored.currency):
            credit_participant(act, stored, participant, payment.amount_minor)


def _payer(payment: Payment, currency: str) -> str | None:
    """The participant that a payment's reference and account point to, unless they disagree."""
    words = f"{payment.text} {payment.end_to_end}".upper()
    if INVOICE_NUMBER.search(words):
        return None  # It pays an invoice, and is not settlement cash.
    codes = [*PAYMENT_REFERENCE.findall(words), payment.text.upper()]
    codes += BankAccount.objects.filter(
        iban=payment.counterparty_account, currency=currency
    ).values_list("participant", flat=True)
    named = list(Participant.objects.filter(pk__in=codes).exclude(status=Participant.TERMINATED))
    return named[0].code if len(named) == 1 else None


def _withdrawal(payment: Payment, currency: str) -> Request | None:
    found = WITHDRAWAL_REFERENCE.search(f"{payment.end_to_end} {payment.text}")
    paid = Withdrawal.objects.filter(
        status=COMPLETED, currency=currency, amount_minor=payment.amount_minor
    )
    named = paid.filter(pk=int(found[1])).select_related("request").first() if found else None
    return named.request if named else None


def _explain_debit(act: Act, stored: BankEntry, payments: Sequence[Payment]) -> None:
    if stored.is_reversal:
        _reverse_credit(act, stored, payments[0])
        return
    for payment in payments:
        withdrawal = _withdrawal(payment, stored.currency)
        if withdrawal and not withdrawal.bank_entries.exists():
            stored.request = withdrawal
            stored.unexplained_minor -= payment.amount_minor


def _reverse_credit(act: Act, stored: BankEntry, payment: Payment) -> None:
    """Undo the credit if it is beyond doubt which, and its money is still there."""
    earlier = BankEntry.objects.filter(
        currency=stored.currency, amount_minor=-stored.amount_minor, reversed_by=None
    )
    payer = _payer(payment, stored.currency)
    for original in earlier.order_by("-pk"):
        same_reference = any(
            getattr(stored, name) and getattr(stored, name) == getattr(original, name)
            for name in ("end_to_end", "bank_reference", "text")
        )
        if not (same_reference or [[payer, original.amount_minor]] == original.credited):
            continue
        shares = Counter({SUSPENSE: original.unexplained_minor})
        for participant, size in original.credited:
            shares[participant] += size
        is_unspent = all(free(holder, stored.currency) >= size for holder, size in shares.items())
        if is_unspent and shares.total() == original.amount_minor:
            for holder, size in (+shares).items():
                with mandated(act, (holder, stored.currency)):  # The bank takes back what it gave.
                    take_back(act, stored, holder, size)
            original.reversed_by, original.unexplained_minor = stored, 0
            original.save()
        return
