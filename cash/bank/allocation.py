"""Allocates each bank entry: credits a participant, links it to a known payment, reverses a credit,
or leaves it in suspense.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from cash.bank import debits, reversals
from cash.bank.batch_payments import BatchPayments
from cash.bank.line_comparison import ComparableLine
from cash.bank.payers import PayerDirectory, narrative_variants, referenced_withdrawal
from cash.kinds.credits import CashCredit, credit
from cash.models import BankEntry, BankLine
from core import unit_of_work
from core.acts import Act
from core.documents import Facts, Link
from core.messages import msg
from core.money import Money
from core.refusals import NotAllowed
from depository.models import Request
from depository.notifications.notices import notify
from depository.requests.kinds import COMPLETED
from ledger.balances import free
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from ledger.models import BANK, SUSPENSE


class ParticipantMovement(NamedTuple):
    participant: str
    # Negative if it is taken back.
    money: Money


def facts_of(entry: BankEntry) -> Facts:
    facts = [
        (_("Date"), entry.booked_on),
        (_("Amount"), Money(entry.amount_minor, entry.currency)),
        (_("Unallocated"), Money(entry.unexplained_minor, entry.currency)),
        (_("Text"), entry.text),
    ]
    return Facts(_("Bank entry"), facts)


def credit_participant(act: Act, entry: BankEntry, participant: str, amount_minor: int) -> None:
    money = Money(amount_minor, entry.currency)
    entry.unexplained_minor -= amount_minor
    entry.credited = [*entry.credited, [participant, amount_minor]]
    unit_of_work.save(entry)
    notify(act, [participant], msg("{money} credited.", money=money), Link("", "list", "cash"))
    credit(act, participant, money, str(entry), SUSPENSE)


def reverse_credit(act: Act, entry: BankEntry, holder: str, amount_minor: int) -> None:
    money = Money(amount_minor, entry.currency)
    move = Move(holder, BANK, entry.currency, amount_minor, str(entry))
    post(act, "bank_reversal", str(entry), [move])
    entry.unexplained_minor -= amount_minor
    unit_of_work.save(entry)
    if holder != SUSPENSE:
        text = (
            msg("The bank has reversed a credit of {money}.", money=money)
            if entry.is_reversal
            else msg("{money} debited, as the bank's statement shows.", money=money)
        )
        notify(act, [holder], text, Link("", "list", "cash"))


def return_to_bank(act: Act, entry: BankEntry, amount_minor: int) -> None:
    """Take out of suspense an amount that is booked another way, or not at all."""
    if entry.amount_minor > 0:
        move = Move(SUSPENSE, BANK, entry.currency, amount_minor, str(entry))
        with debit_mandate(act, (SUSPENSE, entry.currency)):
            post(act, "bank_entry", str(entry), [move])
    entry.unexplained_minor -= amount_minor
    unit_of_work.save(entry)


def refuse_if_booked(act: Act, reference: str, participant: str, money: Money) -> None:
    """Refuse a manual credit whose reference belongs to a payment that the bank's
    file has brought.
    """
    for entry in entries_with_reference(act, reference, money):
        if entry.unexplained_minor or entry.request_id or participant in dict(entry.credited):
            raise already_imported(entry)


def entries_with_reference(act: Act, reference: str, money: Money) -> list[BankEntry]:
    lines = BankLine.objects.filter(
        currency=money.currency,
        amount_minor=money.minor,
        day__gte=act.day - reversals.MONTH,
        entry__is_void=False,
        entry__reversed_by=None,
    )
    return [
        line.entry
        for line in lines.select_related("entry")
        if line.entry and reference in line.references
    ]


def already_imported(entry: BankEntry) -> NotAllowed:
    return NotAllowed(
        "This payment has already been imported from the bank's file, as entry {entry}.",
        field="reference",
        entry=str(entry),
    )


class EntryAllocator:
    def __init__(self, act: Act, shown: Sequence[BankLine]) -> None:
        self.act, self.payers = act, PayerDirectory()
        self.movements: list[ParticipantMovement] = []
        self.recognised: set[int] = set()
        quoted = {text for line in shown for text in _quoted(line)}
        by_hand = Request.objects.filter(
            kind=CashCredit.name, status=COMPLETED, reference__any=list(quoted), bank_entries=None
        )
        self.by_hand = {row.reference: row for row in by_hand}
        waiting = BankEntry.objects.filter(
            is_reversal=True, amount_minor__lt=0, unexplained_minor__gt=0
        )
        sizes = {abs(line.amount_minor) for line in shown if line.is_reversal}
        sizes |= {-size for size in waiting.values_list("amount_minor", flat=True)}
        alike = BankLine.objects.filter(
            amount_minor__any=[*sizes, *(-size for size in sizes)], entry__reversed_by=None
        )
        parts = BankLine.objects.filter(
            digest__in=alike.filter(is_total=True).values("digest"), part_of__isnull=False
        )
        self.about_reversals = (
            [unit_of_work.identity_map(line) for line in (*alike, *parts)] if sizes else []
        )

    def receive(self, entry: BankEntry) -> None:
        if entry.amount_minor > 0:
            move = Move(BANK, SUSPENSE, entry.currency, entry.amount_minor, str(entry))
            with debit_mandate(self.act, (BANK, entry.currency)):
                post(self.act, "bank_entry", str(entry), [move])

    def explain(self, entry: BankEntry, lines: Sequence[BankLine]) -> None:
        """Allocate an entry automatically, unless staff have dealt with a part of it already."""
        if entry.is_doubtful or entry.unexplained_minor != abs(entry.amount_minor):
            return
        withdrawal = referenced_withdrawal(lines)
        if entry.amount_minor < 0:
            if withdrawal and not entry.is_reversal and self._is_undebited(withdrawal.pk):
                self._recognise(entry, withdrawal.pk)
        elif by_hand := self._entered_by_hand(entry, lines):
            self._recognise(entry, by_hand.pk)
        elif withdrawal:  # The bank has returned a withdrawal that it could not pay.
            if self.payers.takes_money(withdrawal.participant_id):
                self._credit(entry, withdrawal.participant_id)
        elif not entry.is_reversal and (payer := self.payers.of(lines)):
            self._credit(entry, payer)

    def follow_reversals(self, lines: Sequence[BankLine]) -> None:
        """A reversal may come before the credit that it undoes, so all that wait are tried."""
        lines = list({one.pk: one for one in (*self.about_reversals, *lines)}.values())
        entries = unit_of_work.load(
            BankEntry, sorted({line.entry_id for line in lines if line.entry_id})
        )
        waiting = [
            one
            for one in entries.values()
            if one.is_reversal
            and not one.is_doubtful
            and one.unexplained_minor == -one.amount_minor
        ]
        if not waiting:
            return
        batches = BatchPayments(lines, self.payers)
        shown: dict[reversals.Credit, list[ComparableLine]] = defaultdict(list)
        for line in sorted(lines, key=lambda line: line.pk):
            for own in ([line], batches.parts_of(line)):
                if own and all(one.entry_id for one in own):
                    numbers = sorted(one.entry_id for one in own if one.entry_id)
                    shown[tuple(entries[n] for n in numbers)].append(batches.described(line))
        for one in waiting:
            credits = {
                credit: theirs
                for credit, theirs in shown.items()
                if credit[0].currency == one.currency
                and sum(part.amount_minor for part in credit) == -one.amount_minor
                and not any(p.reversed_by_id or p.is_void or p.is_doubtful for p in credit)
            }
            if originals := reversals.find_reversed_credit(shown[one,], credits):
                self._reverse(one, originals)

    def _reverse(self, reversal: BankEntry, originals: reversals.Credit) -> None:
        shares = Counter[str]()
        for original in originals:
            for holder, size in ((SUSPENSE, original.unexplained_minor), *original.credited):
                shares[holder] += size
        currency = reversal.currency
        is_unspent = all(free(holder, currency) >= size for holder, size in shares.items())
        if is_unspent and shares.total() == -reversal.amount_minor:
            for holder, size in (+shares).items():
                with debit_mandate(
                    self.act, (holder, currency)
                ):  # The bank takes back what it gave.
                    reverse_credit(self.act, reversal, holder, size)
                if holder != SUSPENSE:
                    self.movements.append(ParticipantMovement(holder, Money(-size, currency)))
            for original in originals:
                original.reversed_by_id, original.unexplained_minor = reversal.pk, 0
                unit_of_work.save(original)

    def _credit(self, entry: BankEntry, participant: str) -> None:
        self.movements.append(
            ParticipantMovement(participant, Money(entry.amount_minor, entry.currency))
        )
        with debit_mandate(self.act, (SUSPENSE, entry.currency)):
            credit_participant(self.act, entry, participant, entry.amount_minor)

    def _recognise(self, entry: BankEntry, request: int) -> None:
        entry.request_id = request
        self.recognised.add(request)
        return_to_bank(self.act, entry, entry.unexplained_minor)

    def _is_undebited(self, withdrawal: int) -> bool:
        return withdrawal not in self.recognised and not debits.debit_of(withdrawal)

    def _entered_by_hand(self, entry: BankEntry, lines: Sequence[BankLine]) -> Request | None:
        """A credit that staff have already entered under one of the payment's references."""
        terms = (entry.currency, CashCredit.fields["amount_minor"].write(entry.amount_minor))
        payer = self.payers.of(lines)
        for text in (text for line in lines for text in _quoted(line)):
            row = self.by_hand.get(text)
            if (
                row
                and row.pk not in self.recognised
                and (row.data["currency"], row.data["amount"]) == terms
                and payer in (None, row.data["participant"])
            ):
                return row
        return None


def _quoted(line: BankLine) -> list[str]:
    return [*line.references, " ".join(line.text).strip(), *narrative_variants(line)]
