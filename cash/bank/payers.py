"""Identifies the participant or withdrawal behind a bank line, from its references and account."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

from cash.bank.line_comparison import ComparableLine
from cash.bank.statements import clean
from cash.models import BankAccount, BankLine, Withdrawal
from depository.models import Participant
from depository.requests.kinds import COMPLETED

PAYMENT_REFERENCE = re.compile(r"\bQOIMA[-/: ]([\w.-]*\w)")
WITHDRAWAL_REFERENCE = re.compile(r"QOIMA-W-?([0-9]{1,15})\b")
INVOICE_NUMBER = re.compile(r"\bINV-[0-9]{4}-[0-9]+")
SHARED_COLUMNS = [one.name for one in fields(ComparableLine) if hasattr(BankLine, one.name)]


def payment_reference(participant: str) -> str:
    return f"QOIMA-{participant}"


class PayerCandidates(NamedTuple):
    participants: frozenset[str]
    # It pays an invoice, or names several participants whichever way it is read.
    is_for_staff: bool


class PayerDirectory:
    def __init__(self) -> None:
        self.statuses = dict(Participant.objects.values_list("code", "status"))
        self.owners = defaultdict(set)
        for one in BankAccount.objects.all():
            self.owners[one.iban, one.currency].add(one.participant_id)

    def named_by(self, line: BankLine) -> PayerCandidates:
        owners = self.owners[line.payer_account.upper(), line.currency]
        found, is_invoice = [], False
        for words in narrative_variants(line):
            codes = [*PAYMENT_REFERENCE.findall(f"{words} {line.end_to_end.upper()}"), words]
            found.append({code for code in codes if code in self.statuses} | owners)
            is_invoice |= bool(INVOICE_NUMBER.search(f"{words} {line.end_to_end.upper()}"))
        is_disputed = all(len(named) > 1 for named in found)
        return PayerCandidates(frozenset().union(*found), is_invoice or is_disputed)

    def describe(self, line: BankLine) -> ComparableLine:
        return ComparableLine(
            number=line.pk,
            payers=self.named_by(line).participants,
            **{name: getattr(line, name) for name in SHARED_COLUMNS},
        )

    def of(self, lines: Sequence[BankLine]) -> str | None:
        """The one participant that all of a payment's lines can mean."""
        named = [self.named_by(line) for line in lines]
        stated = [one.participants for one in named if one.participants]
        if not stated or any(one.is_for_staff for one in named):
            return None
        [code, *others] = frozenset.intersection(*stated) or [None]
        return code if code and not others and self.takes_money(code) else None

    def takes_money(self, participant: str) -> bool:
        return self.statuses[participant] != Participant.TERMINATED


def narrative_variants(line: BankLine) -> set[str]:
    return {clean(joint.join(line.text)).upper() for joint in ("", " ")}


def withdrawal_numbers_in(lines: Sequence[BankLine]) -> set[int]:
    words = " ".join(
        text for line in lines for text in (line.end_to_end, *narrative_variants(line))
    )
    return set(map(int, WITHDRAWAL_REFERENCE.findall(words)))


def referenced_withdrawal(lines: Sequence[BankLine]) -> Withdrawal | None:
    if not (numbers := withdrawal_numbers_in(lines)):
        return None
    paid = Withdrawal.objects.filter(
        pk__in=numbers,
        status=COMPLETED,
        currency=lines[0].currency,
        amount_minor=abs(lines[0].amount_minor),
    )
    return found[0] if len(found := list(paid)) == 1 else None
