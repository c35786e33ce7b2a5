"""Who a message names: by registered BIC, with or without XXX, or by participant code."""

from functools import cached_property

from core.fields import quotable
from core.refusals import Forbidden, Unknown
from depository.kinds.register import short_bic
from depository.models import Participant
from gateway import xml
from gateway.iso20022.elements import Reader, not_honoured
from gateway.xml import Element

# A copy is for information, and instructs nothing.
COPIES = ("COPY", "CODU")


class Directory:
    """The participants, read once for a whole file."""

    @cached_property
    def bics(self) -> dict[str, str]:
        return dict(Participant.objects.values_list("pk", "bic"))

    @cached_property
    def by_bic(self) -> dict[str, str]:
        return {short_bic(bic): code for code, bic in self.bics.items() if bic}

    def named(self, reader: Reader, choice: str, holder: str) -> str:
        """The code of the party at this path. `holder` is whose account it gives, if any."""
        reader.pass_over(("PrtryId/Issr", "PrtryId/SchmeNm"), choice)
        path = reader.one_of(*(f"{choice}/{one}" for one in ("PrtryId/Id", "AnyBIC", "BICOrBEI")))
        name = reader.text(path).upper()
        if not name or path.endswith("/Id"):
            return name or holder
        if code := self.by_bic.get(short_bic(name)):
            return code
        if holder and not self.bics.get(holder):  # It has registered no BIC to disagree with.
            return holder
        raise Unknown("No participant has the BIC {bic}.", field=path, bic=quotable(name))

    def require_no_other(self, sender: str, named: Element | None, field: str) -> None:
        """A name that is no participant's may be the sender's bureau or client."""
        for element in () if named is None else named.iter():
            name = (element.text or "").strip().upper()
            if element.tag in ("BICFI", "AnyBIC", "BIC", "BICOrBEI"):
                code = self.by_bic.get(short_bic(name)) or self.by_bic.get(name[:8])
            else:
                code = name if element.tag in ("Id", "MmbId") and name in self.bics else None
            if code and code != sender:
                raise Forbidden(
                    "It is in the name of {other}, and {code} can send only its own.",
                    field=field,
                    other=code,
                    code=sender,
                )

    def check_header(self, sender: str, header: Element) -> None:
        self.require_no_other(sender, header.find("Fr"), "AppHdr/Fr")
        if xml.text(header, "CpyDplct") in COPIES:
            raise not_honoured("AppHdr/CpyDplct")
