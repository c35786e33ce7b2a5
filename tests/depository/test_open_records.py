"""The table of what each event does to each type of open record leaves no pair undecided."""

from pkgutil import resolve_name

from django.apps import apps

from depository.open_records import EVENTS, TreatmentHook, table
from depository.requests.kinds import KINDS
from tests.market import ROOT

# These have a status, but are the depository's own paperwork and bind no participant.
PAPERWORK = {"gateway", "operations"}
# It only sums obligations up.
DERIVED = {"settlement.Total"}
# A termination acts on the one, and the other only reports its request's status.
SUBJECTS = {"depository.Participant", "depository.Notice"}


def test_every_record_that_can_stay_open_has_a_row():
    ours = {app.name for app in apps.get_app_configs() if (ROOT / app.name).is_dir()}
    kinds = {
        name
        for name, kind in KINDS.items()
        if kind.actions and kind.__module__.partition(".")[0] in ours
    }
    models = {
        model
        for model in apps.get_models()
        if {"status", "is_open"} & {field.name for field in model._meta.fields}
        if model._meta.app_label in ours - PAPERWORK
        if model._meta.label not in DERIVED | SUBJECTS
    }
    covered = {one for row in table() for one in row.covers}
    assert (kinds | models) - covered == set()
    assert {one for one in covered if isinstance(one, str)} <= set(KINDS)


def test_every_pair_says_what_happens_and_names_code_that_exists():
    for row in table():
        for event in EVENTS:
            cell = getattr(row, event)
            assert cell.says.endswith("."), (row.name, event)
            assert not cell.see or callable(resolve_name(cell.see)), (row.name, event)
            if isinstance(cell, TreatmentHook):
                assert cell.before or cell.after, (row.name, event)
                assert event not in ("closed_day", "termination"), "these call no effect"
