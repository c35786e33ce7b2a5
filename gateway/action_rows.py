"""A row of actions.csv: an action on a request, or on a trade, named by its reference."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from core.actors import CSD, Actor
from core.fields import Field, Text
from core.refusals import Forbidden, Invalid, NotAllowed, Unknown
from depository.fields import ParticipantField
from depository.models import Request
from depository.requests import actions, intake
from depository.requests.kinds import KINDS
from depository.requests.reading import read_values
from depository.requests.witness import Witness
from fails.kinds.cancellations import FailCancellation
from settlement.kinds.trades import Trade, TradeCancellation
from settlement.models import Obligation

NAME = "actions"
FIELDS: list[Field[Any]] = [
    Text(_("What is acted on"), column="reference"),
    Text(_("Action"), column="action"),
    ParticipantField(column="by").optional(),
    Text(_("Value"), column="value").optional(""),
]


def take(
    actor: Actor, at: datetime, texts: Mapping[str, str], witness: Witness | None = None
) -> None:
    values = read_values(FIELDS, texts)
    reference, name = values["reference"], values["action"].lower()
    request = _request_named(actor, reference)
    if not request and not Obligation.objects.filter(reference=reference).exists():
        raise Unknown("“{key}” is not on record. Check the code.", field="reference", key=reference)
    if values["by"] and values["by"].code != actor.party:
        raise Forbidden("{code} can send this only for itself.", field="by", code=actor.party)
    if request:
        takes = list(actions.action_named(KINDS[request.kind], name).takes.values())
        given = {takes[0].column: values["value"]} if takes and values["value"] else {}
        actions.take(actor, at, request.pk, name, given, witness=witness)
    elif name == "cancel":
        kind = TradeCancellation if actor.party == CSD else FailCancellation
        intake.submit(
            actor,
            at,
            kind,
            {"reference": intake.new_reference(), "obligation": reference},
            witness=witness,
        )
    else:
        raise Invalid("The only action on a trade is cancel.", field="action")


def _request_named(actor: Actor, reference: str) -> Request | None:
    """By its reference, or by `SENDER/reference` where two senders have used the same one."""
    sender, _slash, rest = reference.partition("/")
    # In a rehearsal a stranger's action must be refused as forbidden, and not as unknown.
    visible = Request.objects.all() if actor.rehearsing else Request.seen_by(actor)
    named = visible.filter(Q(reference=reference) | Q(sender=sender, reference=rest))
    found = list(named.exclude(kind=Trade.name, is_open=False)[:2])
    if len(found) > 1:
        raise NotAllowed(
            "Several senders have used that reference. Write it as SENDER/reference.",
            field="reference",
        )
    return found[0] if found else None
