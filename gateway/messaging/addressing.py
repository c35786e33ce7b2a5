"""Refuses a message that is meant for another depository, or for training."""

import re

from anyascii import anyascii
from django.conf import settings

from billing.models import LegalDetails
from core.actors import CSD
from core.fields import sanitise_text
from core.refusals import Invalid
from depository.own_bic import own_bic

COUNTRY = "KZ"
# Who issues participants' codes: as an MT's data source scheme, and as an XML message's issuer.
SCHEME, ISSUER = "QOIM", "QOIMA"
# For a participant that has no BIC. The final zero marks a test BIC.
NO_BIC = "XXXXKZ20"


def known_bic() -> str:
    """The depository's BIC. A live one that exchanges only ISO 20022 may have none."""
    return settings.BIC if settings.LIVE else own_bic()


def is_own_bic(bic: str) -> bool:
    """Any of the depository's branches. If it has no BIC, only the country can tell."""
    own = known_bic()
    return bic[:8] == own[:8] if own else bic[4:6] == COUNTRY and not is_test_bic(bic)


def is_own_name(name: str) -> bool:
    """Whether a name, which an address may follow, is the depository's."""
    legal = LegalDetails.objects.filter(pk=CSD).values_list("name", flat=True)
    return _letters(name).startswith(tuple(filter(None, map(_letters, (ISSUER, *legal)))))


def is_test_bic(bic: str) -> bool:
    return bic[7:8] == "0"


def require_here(is_here: bool, field: str) -> None:
    if not is_here:
        raise Invalid("It must settle at this depository.", field=field)


def require_addressed_here(receiver_bic: str, field: str) -> None:
    if receiver_bic and not is_own_bic(receiver_bic):
        raise Invalid(
            "It is addressed to {bic}, which is not this depository.",
            field=field,
            bic=sanitise_text(receiver_bic),
        )


def refuse_training(field: str) -> None:
    """A depository that has a test BIC itself is there for training."""
    if not is_test_bic(known_bic()):
        raise Invalid("This is a test message, and this depository is live.", field=field)


def require_own_scheme(scheme: str, field: str) -> None:
    """Another depository's participant may well have the same code as one of ours."""
    name, own = scheme.upper(), known_bic()
    if name not in (SCHEME, ISSUER) and not (own and name[:8] == own[:8]):
        raise Invalid(
            "The code is one of “{scheme}”. Give a BIC, or a participant's code under {own}.",
            field=field,
            scheme=sanitise_text(scheme),
            own=SCHEME,
        )


def _letters(name: str) -> str:
    return re.sub("[^A-Z0-9]", "", anyascii(name).upper())
