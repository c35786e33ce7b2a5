"""The table of how each event, such as a split or a termination, affects each type of open record.

Each app states its own rows, in a module named `lifecycle`. A row must fill every column, and
tests/depository/test_open_records.py fails on a record that no row covers.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Generic, TypeVar

from django.apps import apps
from django.db.models import Model
from django.utils.module_loading import module_has_submodule

from core.acts import Act
from corporate.models import Distribution
from depository.models import Split

E = TypeVar("E")
# Maps the code of each account that moves to the code of its successor.
Successors = Mapping[str, str]


@dataclass(frozen=True)
class Treatment:
    """What happens to the record, in a sentence.

    Without `see`, it says why nothing need be done.
    """

    says: str
    # The dotted path of the code that sees to it, if that is part of the event itself.
    see: str = ""


@dataclass(frozen=True)
class TreatmentHook(Treatment, Generic[E]):
    """A treatment with functions that the event calls, once for all records of the type."""

    # Before and after the event's own entry in the journal.
    before: Callable[[Act, E], object] | None = None
    after: Callable[[Act, E], object] | None = None


@dataclass(frozen=True, kw_only=True)
class OpenRecord:
    name: str
    # The models, and the names of the kinds of request, that this row covers.
    covers: Collection[type[Model] | str]

    split: Treatment | TreatmentHook[Split]
    # A dividend, a coupon or a part repayment. `before` runs when its holders have been fixed.
    distribution: Treatment | TreatmentHook[Distribution]
    # A full redemption.
    redemption: Treatment | TreatmentHook[Distribution]
    account_move: Treatment | TreatmentHook[Successors]
    closed_day: Treatment
    termination: Treatment


EVENTS = ("split", "distribution", "redemption", "account_move", "closed_day", "termination")
# The order in which apps handle an event: a record comes after those that it is built on.
LAYERS = ("depository", "billing", "settlement", "cash", "fails", "futures", "repo", "corporate")


@cache
def table() -> list[OpenRecord]:
    found = [app for app in apps.get_app_configs() if module_has_submodule(app.module, "lifecycle")]
    found.sort(key=lambda app: LAYERS.index(app.name) if app.name in LAYERS else len(LAYERS))
    return [row for app in found for row in import_module(f"{app.name}.lifecycle").ROWS]


def run_before(act: Act, event: str, subject: object) -> None:
    for row in table():
        if isinstance(cell := getattr(row, event), TreatmentHook) and cell.before:
            cell.before(act, subject)


def run_after(act: Act, event: str, subject: object) -> None:
    for row in table():
        if isinstance(cell := getattr(row, event), TreatmentHook) and cell.after:
            cell.after(act, subject)
