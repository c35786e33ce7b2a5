"""Gives a corporate action its event code, such as DVCA, for ISO 15022 and ISO 20022."""

from collections.abc import Collection

from core.actors import CSD
from corporate.kinds.distributions import CashDistribution, Redemption
from corporate.kinds.reorganisations import Reorganisation
from corporate.models import Distribution
from depository.models import Request
from depository.requests.kinds import COMPLETED
from depository.requests.loading import load_all

CorporateActionKind = CashDistribution | Reorganisation
Pays = Distribution.Pays


def event_type(event: CorporateActionKind) -> str:
    if isinstance(event, Reorganisation):
        return "SPLF" if event.new_units > event.old_units else "SPLR"
    income = "INTR" if event.product.kind == "bond" else "DVCA"
    principal: dict[str, str] = {Pays.ALL_PRINCIPAL: "REDM", Pays.SOME_PRINCIPAL: "PRED"}
    return principal.get(event.pays(), income)


def types_by_reference(references: Collection[str]) -> dict[str, str]:
    kinds = (CashDistribution.name, Redemption.name, Reorganisation.name)
    rows = Request.objects.filter(
        sender=CSD, reference__any=references, kind__in=kinds, status=COMPLETED
    )
    found = (one for one in load_all(rows) if isinstance(one, CorporateActionKind))
    return {event.reference: event_type(event) for event in found}
