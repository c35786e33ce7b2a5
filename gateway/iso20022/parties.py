"""Identifies the participants in an ISO 20022 message, by registered BIC or participant code."""

from core.actors import CSD
from gateway import xml
from gateway.iso20022.elements import ElementReader
from gateway.messaging import addressing, inbound
from gateway.messaging.inbound import COPIES, require_own_name, unsupported_term
from gateway.xml import Element

BIC_TAGS = ("BICFI", "AnyBIC", "BIC", "BICOrBEI")


class MxPartyDirectory(inbound.PartyDirectory):
    def chain(self, code: str) -> dict[str, object]:
        """One side's settlement parties: this depository, and the participant."""
        own = addressing.known_bic()
        bic = own if code == CSD else self.bics.get(code)
        by_code = {"PrtryId": {"Id": code, "Issr": addressing.ISSUER}}
        return {
            "Dpstry/Id": {"AnyBIC": own} if own else {"Ctry": addressing.COUNTRY},
            "Pty1/Id": {"AnyBIC": bic} if bic else by_code,
        }

    def named(self, reader: ElementReader, choice: str, holder: str) -> str:
        """The code of the party at this path. `holder` owns the account given beside it, if any."""
        require_own_issuer(reader, choice)
        path = reader.one_of(*(f"{choice}/{one}" for one in ("PrtryId/Id", "AnyBIC", "BICOrBEI")))
        name = reader.text(path).upper()
        if not name or path.endswith("/Id"):
            return name or holder
        return self.participant_by_bic(name, holder, path)

    def require_no_other(self, sender: str, named: Element | None, field: str) -> None:
        for element in () if named is None else named.iter():
            name = (element.text or "").strip().upper()
            if element.tag in BIC_TAGS:
                code = self.participant_for_bic(name)
            else:
                code = name if element.tag in ("Id", "MmbId") and name in self.bics else None
            require_own_name(sender, code, field)

    def check_header(self, sender: str, header: Element) -> None:
        for bic in _bics_in(header, "Fr"):
            self.require_real_sender(bic, "AppHdr/Fr")
        for bic in _bics_in(header, "To"):
            addressing.require_addressed_here(bic, "AppHdr/To")
        self.require_no_other(sender, header.find("Fr"), "AppHdr/Fr")
        if xml.text(header, "CpyDplct") in COPIES:
            raise unsupported_term("AppHdr/CpyDplct")


def require_own_issuer(reader: ElementReader, choice: str) -> None:
    reader.ignore(["PrtryId/SchmeNm"], choice)
    if issuer := reader.text(path := f"{choice}/PrtryId/Issr"):
        addressing.require_own_scheme(issuer, path)


def _bics_in(header: Element, party: str) -> list[str]:
    found = (one for one in header.iterfind(f"{party}//*") if one.tag in BIC_TAGS)
    return [(one.text or "").strip().upper() for one in found]
