"""Imports actions.csv, where each row acts on a request or a trade that it names by reference."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

from django.utils.translation import gettext_lazy as _

from core.actors import CSD, Actor
from core.fields import Field, Text, sanitise_text
from core.refusals import Forbidden, Invalid, NotAllowed, Refusal, Unknown
from depository.fields import ParticipantField
from depository.models import Request
from depository.requests import actions, references, submission
from depository.requests.field_input import Row, read_values
from depository.requests.kinds import KINDS
from depository.requests.loading import load_all
from depository.requests.outcomes import Observer
from depository.requests.row_import import MOST_REQUESTS
from depository.requests.signed_previews import RowObserver
from depository.requests.time_slices import ImportResult, TimeSlices, import_in_parts
from fails.kinds.cancellations import FailCancellation
from operations.kinds.corrections import TradeCancellation
from settlement.kinds.trades import TradeCapture
from settlement.models import Obligation

NAME = "actions"
FIELDS: list[Field[Any]] = [
    Text(_("Request or trade"), column="reference"),
    Text(_("Action"), column="action"),
    ParticipantField(column="by").optional(),
    Text(_("Value"), column="value").optional(""),
]


def import_rows(
    sender_of: Callable[[Row], Actor],
    columns: Sequence[str],
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
    watch: RowObserver | None = None,
    turns: TimeSlices | None = None,
) -> ImportResult:
    places = {
        field.column: columns.index(field.column) for field in FIELDS if field.column in columns
    }

    def take_part(part: Sequence[Row]) -> ImportResult:
        tally = ImportResult()
        _prefetch([sanitise_text(row.cells[places["reference"]]).strip() for row in part])
        for row in part:
            texts = {column: row.cells[place] for column, place in places.items()}
            try:
                observer = watch.observer_for(row.line) if watch else None
                request = apply_action(sender_of(row), row.at, texts, observer)
                if watch:
                    watch.concerns(row.line, request)
                tally.taken += 1
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
        return tally

    return import_in_parts(rows, take_part, MOST_REQUESTS, advance, turns)


def _prefetch(names: Sequence[str]) -> None:
    wanted = {reference for name in names for reference in (name, name.partition("/")[2])}
    known = references.prefetch(wanted)
    load_all(row for reference in wanted for row in known[reference] if row.is_open)


def apply_action(
    actor: Actor, at: datetime, texts: Mapping[str, str], observer: Observer | None = None
) -> Request:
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
        return actions.perform_action(actor, at, request.pk, name, given, observer=observer)
    if name == "cancel":
        kind = TradeCancellation if actor.party == CSD else FailCancellation
        return submission.submit(
            actor,
            at,
            kind,
            {"reference": references.new_reference(), "obligation": reference},
            observer=observer,
        ).request
    raise Invalid("The only action on a trade is cancel.", field="action")


def _request_named(actor: Actor, reference: str) -> Request | None:
    """Find a request by its reference, or by `SENDER/reference` if two senders have used it."""
    sender, _slash, rest = reference.partition("/")
    # In a replay, an action on another party's request must be refused as forbidden, not unknown.
    named = references.find_requests(reference)
    named += [row for row in references.find_requests(rest) if row.sender == sender] if rest else []
    found = [
        row
        for row in named
        if (actor.is_replay or row.is_seen_by(actor))
        and (row.is_open or row.kind != TradeCapture.name)
    ]
    if len(found) > 1:
        raise NotAllowed(
            "Several senders have used that reference. Write it as SENDER/reference.",
            field="reference",
        )
    return found[0] if found else None
