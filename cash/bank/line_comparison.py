"""Compares two lines of the bank's documents by their references and payers.

It uses no database.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate

from cash.bank.statements import NOTIFICATION_FORMATS, OWNER, TRANSACTION

MT_REFERENCE_LENGTH = 16
LEGAL_FORM = re.compile(
    r"\b(jsc|llp|llc|ltd|limited|ao|too|joint stock company|ао|тоо|ақ|жшс|акционерное общество"
    r"|товарищество с ограниченной ответственностью)\b"
)


@dataclass(frozen=True, eq=False)
class ComparableLine:
    number: int
    format: str
    account: str
    # The digest of its page, the page's number, and what the document's pages have in common.
    digest: str
    page: str
    names: Sequence[str]
    # Whether its page begins or ends in the middle of a statement.
    is_fragment: bool
    # Where its page began, as a date and a balance, and the balance that it ended with.
    opening: str
    closing: str
    day: date
    is_booking_day: bool
    # The days that its statement covers.
    first_day: date
    last_day: date
    # The reference of the whole entry, which a batch's payments share.
    bank_reference: str
    end_to_end: str
    other_references: Mapping[str, str]
    payer_account: str
    payer_name: str
    is_total: bool
    part_of: int | None
    # The participants that may be its payer.
    payers: frozenset[str]

    @property
    def is_notice(self) -> bool:
        return self.format in NOTIFICATION_FORMATS

    @property
    def is_mt(self) -> bool:
        return self.format.startswith("mt")

    @property
    def detail(self) -> int:
        return sum(
            map(bool, (self.bank_reference, self.end_to_end, self.payers, self.payer_account))
        )

    @property
    def bank_references(self) -> list[str]:
        both = (self.bank_reference, self.other_references.get(TRANSACTION, ""))
        return [text for text in both if text]


def reference_stem(reference: str) -> str:
    """The part of a reference that an MT message keeps, without any trailing space
    left by the cut.
    """
    return reference[:MT_REFERENCE_LENGTH].rstrip().upper()


def is_counter(reference: str) -> bool:
    """Whether the reference is a small number, which a bank may reuse as often as daily."""
    return bool(re.fullmatch("0*[0-9]{1,4}", reference))


def in_one_document(one: ComparableLine, other: ComparableLine) -> bool:
    if one.digest == other.digest:
        return True
    for whole, part in ((one, other), (other, one)):
        if part.is_fragment and not whole.is_fragment and whole.page == "1":
            return False  # The statement has come again, on a single page.
    is_another_page = one.format == other.format and one.page and other.page not in ("", one.page)
    return bool(is_another_page and set(one.names) & set(other.names))


def shared_references(one: ComparableLine, other: ComparableLine) -> list[str]:
    shared = [
        text
        for name, text in one.other_references.items()
        if name not in (OWNER, TRANSACTION)
        and other.other_references.get(name) == text
        and not is_counter(text)
    ]
    if same_end_to_end(one, other):
        shared.append(one.end_to_end)
    return shared + shared_bank_references(one, other)[:1]


def shared_bank_references(one: ComparableLine, other: ComparableLine) -> list[str]:
    """Some banks put their own reference in the owner's field of :61:."""
    ours, theirs = (
        line.bank_references or [line.other_references.get(OWNER, "")] for line in (one, other)
    )
    if not (one.bank_references or other.bank_references):
        return []
    return [a for a in ours for b in theirs if a and _agree(one, a, other, b)]


def bank_references_differ(one: ComparableLine, other: ComparableLine) -> bool:
    """Like is compared with like: an entry's reference is not its transaction's."""
    for name, text in one.other_references.items():
        if name != OWNER and other.other_references.get(name, text).upper() != text.upper():
            return True
    if not (one.bank_reference and other.bank_reference) or shared_bank_references(one, other):
        return False
    # A payment that is shown alone may bear a reference that its batch does not give.
    parts = [line for line in (one, other) if line.part_of is not None]
    return len(parts) != 1 or TRANSACTION in parts[0].other_references


def same_end_to_end(one: ComparableLine, other: ComparableLine) -> bool | None:
    """Whether the end-to-end ids agree, or None unless both lines state one."""
    if not (one.end_to_end and other.end_to_end):
        return None
    if _agree(one, one.end_to_end, other, other.end_to_end):
        return True
    # Nothing marks where the id ends in an MT narrative, so other words may follow it.
    return any(
        "".join(short.end_to_end.upper().split()) in accumulate(long.end_to_end.upper().split())
        for short, long in ((one, other), (other, one))
        if long.is_mt and OWNER not in long.other_references
    )


def contradict(one: ComparableLine, other: ComparableLine) -> bool:
    """Whether they disagree about what the payer sent, or who that is."""
    if same_end_to_end(one, other) is False:
        # The owner's field of :61: often holds the end-to-end id, but need not.
        owners = sum(OWNER in line.other_references for line in (one, other))
        if not owners or (owners == 2 and not shared_bank_references(one, other)):
            return True
    if one.payers and other.payers and not one.payers & other.payers:
        return True
    if one.payer_account and other.payer_account:
        return one.payer_account != other.payer_account
    # Each family of formats spells names in its own way.
    return one.format[:2] == other.format[:2] and _names_differ(one.payer_name, other.payer_name)


def _agree(one: ComparableLine, ours: str, other: ComparableLine, theirs: str) -> bool:
    return (
        ours.upper() == theirs.upper()
        or (one.is_mt and ours.upper() == reference_stem(theirs))
        or (other.is_mt and theirs.upper() == reference_stem(ours))
    )


def _names_differ(one: str, other: str) -> bool:
    """Punctuation, legal form, word order, truncation and alphabet do not count as differences."""
    if not (one and other):
        return False
    words = [
        LEGAL_FORM.sub("", " ".join(re.findall(r"\w+", name.casefold()))).split()
        for name in (one, other)
    ]
    short, long = sorted(map("".join, words), key=len)
    is_reordered = sorted(words[0]) == sorted(words[1])
    is_cut = long.startswith(short) or one.startswith(other) or other.startswith(one)
    return short.isascii() == long.isascii() and not (is_cut or is_reordered)
