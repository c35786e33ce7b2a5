"""For every kind and action, a dry run reports just what the booking then does to the tables."""

from functools import partial

import pytest
from django.core.files.base import ContentFile

from core.acts import Act
from depository.requests import actions, submission
from depository.requests.kinds import KINDS
from gateway.models import Upload
from gateway.uploads import action_rows, previews, uploads
from tests.market import as_csv
from tests.sweeps import books
from tests.sweeps.scenes import ACTIONS, IT, SENDABLE, Scene, sweep

pytestmark = pytest.mark.slow


@pytest.fixture
def scene(db, monkeypatch):
    return Scene(monkeypatch)


def sending(scene, kind, /, **changes):
    party, texts = scene.texts(kind, **changes)
    return partial(submission.submit, scene.both_of(party), scene.market.now, KINDS[kind], texts)


def taking(scene, reference, name):
    actor = scene.people[scene.taker(reference, name)][1]
    number, values = scene.market.row(reference).pk, scene.values(reference, name)
    return partial(
        actions.perform_action,
        Act.of(actor, scene.market.now).countersigned().actor,
        scene.market.now,
        number,
        name,
        values,
    )


def check_kind(scene, kind):
    once = sending(scene, kind)
    for calls in ([once], [once, once, sending(scene, kind, reference="AGAIN")]):
        with scene.undone():
            found = books.assert_dry_run_equals_booking(*calls)
            assert found[0] is None, found
    party, row = scene.texts(kind)
    lines = [row, row, row | {"reference": "AGAIN"}]
    with scene.undone():
        before = books.stored()
        one_by_one = books.answers(sending(scene, kind, **line) for line in lines)
        booked = books.changed_since(before)
    if not KINDS[kind].has_reference:
        lines = [{name: cell for name, cell in one.items() if name != "reference"} for one in lines]
    check_file(scene, scene.both_of(party), kind, lines, one_by_one, booked)


def check_file(scene, sender, kind, lines, one_by_one, booked):
    """Its preview, its run, and its rows sent one by one all agree."""
    content = ContentFile(f"{as_csv(lines)}\n".encode())
    with scene.undone():
        before, now = books.stored(), scene.market.now
        upload = uploads.receive(sender, now, kind, "f.csv", content, uploads.WEB)
        assert upload.status == Upload.CHECKED, upload.remark
        counts = upload.taken, upload.repeats, upload.refused
        refused = set(upload.faults.values_list("line", flat=True))
        assert refused == {line for line, answer in enumerate(one_by_one, 2) if answer}, one_by_one
        found = previews.preview(Act.of(sender, now), partial(uploads._run, upload))
        upload = uploads.accept(sender, now, upload, good_rows_only=bool(refused))
        assert (upload.status, upload.taken, upload.repeats, upload.refused) == ("done", *counts)
        taken = books.changed_since(before)
        # A file has requests of its own, and a long file's rows have none.
        books.assert_same(booked | {"requests": taken["requests"]}, taken)
        if sender.is_staff:
            shown = books.reported(before, found.changes)
            books.assert_same(shown | {"requests": taken["requests"]}, taken)


def check_action(scene, label):
    name = label.partition(".")[2]
    with scene.undone():
        reference = scene.ready_for(label)
        once = taking(scene, reference, name)
        for calls in ([once], [once, once]):
            with scene.undone():
                before = books.stored()
                found = books.assert_dry_run_equals_booking(*calls)
                assert found[0] is None, found
                booked = books.changed_since(before)
        values, takes = (
            scene.values(reference, name),
            scene.market.request(reference).actions[name].takes,
        )
        if set(values) <= {one.column for one in list(takes.values())[:1]}:  # A row has one value.
            row = {"reference": reference, "action": name, "value": "".join(values.values())}
            check_file(scene, once.args[0], action_rows.NAME, [row, row], found, booked)


def test_every_kind_alone_twice_and_in_a_file(scene):
    sweep([kind for kind in SENDABLE if kind != "holdings"], partial(check_kind, scene))


def test_opening_balances_which_come_before_any_trade(db, monkeypatch):
    check_kind(Scene(monkeypatch, before_trading=True), "holdings")


def test_every_action_alone_twice_and_in_a_file(scene):
    sweep(ACTIONS, partial(check_action, scene))


@pytest.mark.parametrize("order", [sorted, lambda kinds: sorted(kinds, reverse=True)])
def test_all_kinds_together_each_meeting_what_the_others_have_done(scene, order):
    calls = [sending(scene, kind, reference=f"{IT}-{kind}") for kind in order(scene.samples)]
    answers = books.assert_dry_run_equals_booking(*calls)
    assert answers.count(None) > len(calls) * 0.8
