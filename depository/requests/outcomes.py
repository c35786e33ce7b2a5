"""Runs one step of a request (its start or an action), and reports what the step did.

The outcome's digest is what a signature stands for while it waits, for a second person or in a
file.
"""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

from core import effects, sandbox
from core.actors import Actor
from core.acts import Act
from core.effects import (
    ChargeChanged,
    Effect,
    Locked,
    ObligationChanged,
    OutstandingMovements,
    Posted,
    RequestedMovement,
)
from core.messages import Message, Translatable
from depository.models.splits import all_splits, splits_of
from depository.requests import static_data
from depository.requests.kinds import BACK_OUT_ACTIONS, CANCELLED, DISCARDED, LAPSED, REJECTED, Kind
from ledger.journal import Move

ABANDONED_STATUSES = (CANCELLED, DISCARDED, LAPSED, REJECTED)


class StepOutcome(NamedTuple):
    reference: str
    # Its line in the preview of a file.
    summary: Message
    # Empty if nobody need sign for it.
    digest: str
    terms: list[tuple[Translatable, object]]
    # What the step itself did, apart from all that followed from it.
    direct: list[Effect]
    # Whether it is an order, which others' orders may match at any moment.
    is_order: bool = False
    # Whether it sets static data, which an all-or-nothing file then reserves.
    replaces: bool = False
    # Whether it is an order with fills yet to make, within its own rate.
    is_unfinished: bool = False
    # Anomaly warnings, given the state that earlier steps left. They are collected only for a
    # preview.
    unusual: Sequence[Message] = ()
    # The splits of its securities so far, each as an ISIN and a record date.
    splits: tuple[tuple[str, date], ...] = ()


# Called with a step's outcome while the step can still be undone, and may refuse it.
Observer = Callable[[StepOutcome], object]


def run_step(
    act: Act,
    request: Kind,
    step: Callable[[], object],
    action: str = "",
    starting_from: object = None,
) -> StepOutcome:
    """Takes the step. The digest also covers the state that it is `starting_from`.

    A transfer or a withdrawal moves what it states, whether at once or when its time comes, so it
    is signed for its terms and its movements. Any other step is signed for what it books.
    """
    backs_out = action in BACK_OUT_ACTIONS
    is_shown = not backs_out and sandbox.current() and effects.has_listener()
    replaces = not backs_out and request.current_values(act) is not None
    replaced = static_data.signed_current_values(act, request) if replaces else None
    shown = [*static_data.replacements(act, request)] if is_shown and replaces else []
    unusual = [*request.anomalies(act)] if is_shown else []
    details = None if backs_out else request.signed_details(act)
    with effects.collect() as found:
        step()
    direct, movements = found.direct, request.movements_for(act, action)
    is_given_up = request.status in ABANDONED_STATUSES
    terms = [] if is_given_up else request.terms(act)
    if effects.has_listener():
        effects.report([*shown, *_requested(request, action, direct, movements)])
    is_for_effects = request.signs_effects or not movements
    booked = signed_values(act.actor, direct) if is_for_effects else []
    moved = [] if is_given_up else [move[:4] for move in movements]
    values = [value for _label, value in terms]
    splits = splits_so_far(request)
    signed = [starting_from, replaced or {}, details, values, moved, booked, splits]
    summary, digest = request.signing_summary(), effects.digest(signed)
    return StepOutcome(
        request.reference,
        summary,
        digest,
        terms,
        direct,
        request.is_order,
        replaces,
        request.is_unfinished(),
        unusual,
        splits,
    )


def _requested(
    request: Kind, action: str, direct: list[Effect], movements: Sequence[Move]
) -> list[Effect]:
    """What the request has moved, or else what it has still to move."""
    posted = [RequestedMovement(request.name, *one) for one in direct if isinstance(one, Posted)]
    to_come = [] if posted or request.status in ABANDONED_STATUSES else movements
    outstanding = [RequestedMovement(request.name, *move[:4]) for move in to_come]
    return [
        *posted,
        OutstandingMovements(request.request.pk, request.purpose_of(action), outstanding),
    ]


def splits_so_far(request: Kind) -> tuple[tuple[str, date], ...]:
    """The splits of its securities so far. After another, the same figures mean something else."""
    if not all_splits():
        return ()
    named = (getattr(request, one.name) for one in request.lookups)
    isins = (getattr(one, "isin", None) or getattr(one, "product_id", None) for one in named)
    return tuple((isin, one.record_date) for isin in isins if isin for one in splits_of(isin))


def signed_values(signer: Actor, heard: list[Effect]) -> list[object]:
    """The effects as the signer sees them, without row numbers, which a dry run cannot know."""
    values = list[object]()
    for one in heard:
        if isinstance(one, ChargeChanged) and signer.sees(one.participant):
            values.append(one.signed_values)
        elif isinstance(one, ObligationChanged):
            values.append(one.seen_by(signer))
        elif isinstance(one, Posted | Locked):
            values.append(one)
    return values
