"""Identifies the participants in an ISO 20022 message, by registered BIC or participant code."""

from gateway import xml
from gateway.iso20022.elements import ElementReader
from gateway.messaging import inbound
from gateway.messaging.inbound import COPIES, require_own_name, unsupported_term
from gateway.xml import Element


class MxPartyDirectory(inbound.PartyDirectory):
    def named(self, reader: ElementReader, choice: str, holder: str) -> str:
        """The code of the party at this path. `holder` owns the account given beside it, if any."""
        reader.ignore(("PrtryId/Issr", "PrtryId/SchmeNm"), choice)
        path = reader.one_of(*(f"{choice}/{one}" for one in ("PrtryId/Id", "AnyBIC", "BICOrBEI")))
        name = reader.text(path).upper()
        if not name or path.endswith("/Id"):
            return name or holder
        return self.bearing(name, holder, path)

    def require_no_other(self, sender: str, named: Element | None, field: str) -> None:
        for element in () if named is None else named.iter():
            name = (element.text or "").strip().upper()
            if element.tag in ("BICFI", "AnyBIC", "BIC", "BICOrBEI"):
                code = self.participant_for_bic(name)
            else:
                code = name if element.tag in ("Id", "MmbId") and name in self.bics else None
            require_own_name(sender, code, field)

    def check_header(self, sender: str, header: Element) -> None:
        self.require_no_other(sender, header.find("Fr"), "AppHdr/Fr")
        if xml.text(header, "CpyDplct") in COPIES:
            raise unsupported_term("AppHdr/CpyDplct")
