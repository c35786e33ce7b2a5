"""The form fields for an obligation and for a type of transaction."""

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.fields import Code, Text
from core.refusals import Invalid
from depository.fields import Lookup
from settlement.models import Obligation


class ObligationField(Lookup[Obligation]):
    model = Obligation
    key = Text
    key_column = "reference"

    def __init__(self, label: StrOrPromise = _("Obligation")) -> None:
        super().__init__(label)

    def shown(self, value: Obligation) -> object:
        return value.link


class TransactionType(Code):
    """A type of settlement transaction, by its code in ISO 15022 and ISO 20022."""

    TRADE = "TRAD"
    CODES = frozenset(
        "AUTO BSBK BYIY CLAI CNCB COLI COLO CONV CORP ETFT FCTA INSP ISSU MKDW MKUP "  # noqa: SIM905
        "NETT NSYN OWNE OWNI PAIR PLAC PORT REAL REDI REDM RELE REPU RODE RVPO SBBK "
        "SBRE SECB SECL SLRE SUBS SWIF SWIT SYND TBAC TRAD TRPO TRVO TURN".split()
    )

    def read(self, text: str) -> str:
        if (code := text.upper()) not in self.CODES:
            raise Invalid(
                "“{text}” is not one of: {options}.", text=text[:40], options=sorted(self.CODES)
            )
        # A trade is the default, and is stored as earlier releases stored it.
        return "" if code == self.TRADE else code
