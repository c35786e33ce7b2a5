"""Converts references, codes and quantities to and from the forms that MT fields allow."""

import hashlib
import re
from functools import cached_property

from core import unit_of_work
from core.actors import CSD
from core.refusals import NotAllowed
from depository.kinds.register import short_bic
from depository.models import Account, Product, Request
from depository.own_bic import own_bic
from depository.requests import references
from gateway.fin import charset
from gateway.fin.layouts import Values
from gateway.fin.options import Party, Security
from gateway.messaging import inbound
from gateway.messaging.addressing import SCHEME
from gateway.messaging.transactions import REQUEST
from settlement.kinds.instructions import Instruction

SHORT = re.compile(r"(Q[ROE]\+)([0-9]{1,13})")


def short_reference(reference: str, prefix: str, number: int) -> str:
    """A reference that fits 16 characters.

    One that looks generated is replaced, to avoid a clash.
    """
    fits = charset.is_reference(reference) and not SHORT.fullmatch(reference)
    return reference if fits else f"{prefix}{number}"


def request_reference(row: Request) -> str:
    return short_reference(row.reference, REQUEST, row.pk)


def reference_narrative(reference: str, short: str) -> str:
    """The full reference as a narrative, if it had to be shortened."""
    return "" if reference == short else charset.wrap_narrative(reference, 10)


def find_instruction(party: str, quoted: str) -> Instruction | None:
    rows = references.find_requests(quoted)
    if (short := SHORT.fullmatch(quoted)) and short[1] == REQUEST:
        rows += unit_of_work.load(Request, [int(short[2])]).values()
    own = {row.pk: row for row in rows if (row.sender, row.kind) == (party, Instruction.name)}
    if len(own) > 1:
        raise NotAllowed("That reference stands for more than one instruction.", field="20C::PREV")
    return next(map(Instruction.of, own.values()), None)


def alias(code: str, longest: int = 35) -> str:
    """A code as a field can hold it.

    One that does not fit gets a hash after "+", which no code has.
    """
    if charset.is_x(code) and len(code) <= longest:
        return code
    digest = hashlib.sha256(code.encode()).hexdigest()[:10]
    return f"{charset.transliterate(code).replace(' ', '')[: longest - 11]}+{digest}".upper()


def cash_account(participant: str, currency: str) -> str:
    return f"{alias(participant, 31)}/{currency}"


def security(product: Product) -> Security:
    return Security(product.isin, charset.wrap_narrative(product.name, 4))


def link(qualifier: str, reference: str) -> Values:
    return {"reference": (qualifier, reference)}


class MtPartyDirectory(inbound.PartyDirectory):
    def party(self, code: str) -> Party:
        if bic := (own_bic() if code == CSD else self.bics.get(code)):
            return Party("P", bic)
        return Party("R", alias(code, 34), SCHEME)

    def parties(self, deliverer: str, receiver: str) -> list[Values]:
        named = (("DEAG", deliverer), ("REAG", receiver), ("PSET", CSD))
        return [{"party": (qualifier, self.party(code))} for qualifier, code in named]

    def code_of(self, party: Party) -> str | None:
        """The participant code for a party, or None if the party is not a participant."""
        name = party.name.upper()
        if party.option == "P":
            return self.participant_for_bic(name)
        return self._codes.get(name) or self.by_bic.get(short_bic(name))

    def account(self, written: str) -> str:
        code = written.strip().upper()
        return self._accounts.get(code, code) if "+" in code else code

    @cached_property
    def _codes(self) -> dict[str, str]:
        return {name: code for code in self.bics for name in (code, alias(code, 34))}

    @cached_property
    def _accounts(self) -> dict[str, str]:
        odd = Account.objects.filter(code__regex="[^A-Z0-9.-]").values_list("code", flat=True)
        return {alias(code): code for code in odd}
