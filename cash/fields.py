"""The form fields that name a bank entry or a reconciliation break."""

from cash.models import BankEntry, Reconciliation
from depository.fields import NumberedLookup


class BankEntryField(NumberedLookup[BankEntry]):
    model = BankEntry
    prefix = "B"


class BreakField(NumberedLookup[Reconciliation]):
    model = Reconciliation
    prefix = "REC-"

    def shown(self, value: Reconciliation) -> object:
        return value.link
