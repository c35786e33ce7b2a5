"""What becomes of a bank entry: it is credited, recognised or reversed, or waits in suspense."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from core import batch
from core.acts import Act
from core.money import Money
from core.phrases import say
from core.sheets import Link
from depository.kinds.credits import CashCredit, credit
from depository.models import Request
from depository.notices import notify
from depository.requests.kinds import COMPLETED
from gateway.bank import identity
from gateway.bank.entries import described
from gateway.bank.payers import Payers, readings, withdrawal_quoted_by
from gateway.models import BankEntry, BankLine
from ledger.balances import free
from ledger.journal import Move, post
from ledger.mandates import mandated
from ledger.models import BANK, SUSPENSE


class Movement(NamedTuple):
    participant: str
    # Negative if it is taken back.
    money: Money


def credit_participant(act: Act, entry: BankEntry, participant: str, amount_minor: int) -> None:
    money = Money(amount_minor, entry.currency)
    entry.unexplained_minor -= amount_minor
    entry.credited = [*entry.credited, [participant, amount_minor]]
    batch.save(entry)
    notify(act, [participant], say("{money} credited.", money=money), Link("", "list", "cash"))
    credit(act, participant, money, str(entry), SUSPENSE)


def take_back(act: Act, entry: BankEntry, holder: str, amount_minor: int) -> None:
    money = Money(amount_minor, entry.currency)
    move = Move(holder, BANK, entry.currency, amount_minor, str(entry))
    post(act, "bank_reversal", str(entry), [move])
    entry.unexplained_minor -= amount_minor
    batch.save(entry)
    if holder != SUSPENSE:
        text = say("The bank has reversed a credit of {money}.", money=money)
        notify(act, [holder], text, Link("", "list", "cash"))


def return_to_bank(act: Act, entry: BankEntry, amount_minor: int) -> None:
    """For what is booked another way, or not at all."""
    if entry.amount_minor > 0:
        move = Move(SUSPENSE, BANK, entry.currency, amount_minor, str(entry))
        with mandated(act, (SUSPENSE, entry.currency)):
            post(act, "bank_entry", str(entry), [move])
    entry.unexplained_minor -= amount_minor
    batch.save(entry)


class Explainer:
    def __init__(self, act: Act, shown: Sequence[BankLine]) -> None:
        self.act, self.payers = act, Payers()
        self.movements: list[Movement] = []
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
        about_reversals = BankLine.objects.filter(
            amount_minor__any=[*sizes, *(-size for size in sizes)], entry__reversed_by=None
        )
        self.about_reversals = [batch.known(line) for line in about_reversals] if sizes else []

    def receive(self, entry: BankEntry) -> None:
        if entry.amount_minor > 0:
            move = Move(BANK, SUSPENSE, entry.currency, entry.amount_minor, str(entry))
            with mandated(self.act, (BANK, entry.currency)):
                post(self.act, "bank_entry", str(entry), [move])

    def explain(self, entry: BankEntry, lines: Sequence[BankLine]) -> None:
        """Once staff have dealt with a part of it, the rest is theirs too."""
        if entry.is_doubtful or entry.unexplained_minor != abs(entry.amount_minor):
            return
        withdrawal = withdrawal_quoted_by(lines)
        if entry.amount_minor < 0:
            if withdrawal and not entry.is_reversal and self._is_undebited(withdrawal.pk):
                self._recognise(entry, withdrawal.pk)
        elif by_hand := self._entered_by_hand(entry, lines):
            self._recognise(entry, by_hand.pk)
        elif withdrawal:  # The bank could not pay it.
            if self.payers.takes_money(withdrawal.participant_id):
                self._credit(entry, withdrawal.participant_id)
        elif not entry.is_reversal and (payer := self.payers.of(lines)):
            self._credit(entry, payer)

    def follow_reversals(self, lines: Sequence[BankLine]) -> None:
        """A reversal may come before the credit that it undoes, so all that wait are tried."""
        own: dict[int, list[BankLine]] = defaultdict(list)
        for line in {one.pk: one for one in (*self.about_reversals, *lines)}.values():
            if line.entry_id:
                own[line.entry_id].append(line)
        entries = list(batch.load(BankEntry, sorted(own)).values())
        for one in entries:
            if (
                one.is_reversal
                and not one.is_doubtful
                and one.unexplained_minor == -one.amount_minor
            ):
                credits = [
                    other
                    for other in entries
                    if (other.currency, other.amount_minor) == (one.currency, -one.amount_minor)
                    and not (other.reversed_by_id or other.is_void or other.is_doubtful)
                ]
                if original := self._reversed_by(own[one.pk], {c: own[c.pk] for c in credits}):
                    self._reverse(one, original)

    def _reversed_by(
        self, lines: Sequence[BankLine], credits: dict[BankEntry, list[BankLine]]
    ) -> BankEntry | None:
        """The credit whose references it quotes, if no other's money could be meant."""
        ours = [described(line, self.payers) for line in lines]
        quoted = defaultdict(list)
        for entry, theirs in credits.items():
            pairs = [(one, described(line, self.payers)) for one in ours for line in theirs]
            is_earlier = entry.booked_on <= lines[0].day + identity.FEW_DAYS
            if is_earlier and not any(identity.contradict(*pair) for pair in pairs):
                quoted[max(identity.shared_references(*pair) for pair in pairs)].append(entry)
        best = quoted[2] or quoted[1]
        return best[-1] if len({str(entry.credited) for entry in best}) == 1 else None

    def _reverse(self, reversal: BankEntry, original: BankEntry) -> None:
        shares = Counter({SUSPENSE: original.unexplained_minor})
        for participant, size in original.credited:
            shares[participant] += size
        currency = reversal.currency
        is_unspent = all(free(holder, currency) >= size for holder, size in shares.items())
        if is_unspent and shares.total() == original.amount_minor:
            for holder, size in (+shares).items():
                with mandated(self.act, (holder, currency)):  # The bank takes back what it gave.
                    take_back(self.act, reversal, holder, size)
                self.movements.append(Movement(holder, Money(-size, currency)))
            original.reversed_by_id, original.unexplained_minor = reversal.pk, 0
            batch.save(original)

    def _credit(self, entry: BankEntry, participant: str) -> None:
        self.movements.append(Movement(participant, Money(entry.amount_minor, entry.currency)))
        with mandated(self.act, (SUSPENSE, entry.currency)), batch.as_far_as_memory_goes():
            credit_participant(self.act, entry, participant, entry.amount_minor)

    def _recognise(self, entry: BankEntry, request: int) -> None:
        entry.request_id = request
        self.recognised.add(request)
        return_to_bank(self.act, entry, entry.unexplained_minor)

    def _is_undebited(self, withdrawal: int) -> bool:
        debits = BankEntry.objects.filter(request=withdrawal)
        return withdrawal not in self.recognised and not debits.exists()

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
    return [line.bank_reference, line.end_to_end, " ".join(line.text).strip(), *readings(line)]
