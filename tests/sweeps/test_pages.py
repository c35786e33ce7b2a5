"""Every kind and action goes through the real pages, and both its signatures."""

import re
from functools import cache, partial
from html import unescape

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from core.actors import CSD
from core.fields import Choices
from depository.models import Request
from depository.requests.kinds import KINDS, UNSIGNED
from tests.sweeps.scenes import ACTIONS, IT, SENDABLE, Scene, sweep
from tests.web.desk import review, sign, words

pytestmark = pytest.mark.slow


class Desks:
    def __init__(self, scene, visit):
        self.scene = scene
        self.clients = {actor: visit(actor) for both in scene.people.values() for actor in both}

    def of(self, party):
        """Its area, and the browsers of its two people."""
        first, second = (self.clients[actor] for actor in self.scene.people[party])
        return "admin" if party == CSD else "portal", first, second


@pytest.fixture
def desks(db, monkeypatch, visit):
    return Desks(Scene(monkeypatch), visit)


def opened(page):
    assert page.status_code == 200, page.status_code
    assert "It cannot be shown" not in page.text
    return page


def complaints(page):
    context = page.context or {}
    errors = context["form"].errors if "form" in context else ""
    return [*map(str, context.get("messages", ())), errors]


def send_form(desks, kind, changes):
    party, texts = desks.scene.texts(kind, **changes)
    area, first, second = desks.of(party)
    address = f"/{area}/new/{kind}/"
    texts = {
        name: text.split() if name in many_valued(kind) else text for name, text in texts.items()
    }
    opened(first.get(address))
    panel = opened(first.post(f"{address}outlook/", texts))
    seen = re.search(r'name="seen" value="([^"]+)"', panel.text)
    assert seen, words(panel)
    documents = {
        f"document_{name}": SimpleUploadedFile(f"{name}.pdf", b"%PDF")
        for name in KINDS[kind].documents_on_form()
    }
    page = opened(first.post(address, {**texts, **documents, "seen": seen[1]}, follow=True))
    assert page.redirect_chain, complaints(page)
    row = Request.objects.get(reference=IT)
    if row.status == UNSIGNED:
        sign_through_the_queue(second, area, row, "countersign")
        assert Request.objects.get(pk=row.pk).status != UNSIGNED
    else:
        assert party == CSD and not KINDS[kind].four_eyes
    opened(first.get(f"/{area}/requests/{row.pk}/"))


@cache
def many_valued(kind):
    return {one.column for one in KINDS[kind].inputs if isinstance(one, Choices)}


def sign_through_the_queue(client, area, row, action, **typed):
    opened(client.get(f"/{area}/queue/"))
    opened(client.get(f"/{area}/requests/{row.pk}/"))
    page = opened(review(client, [row], action, area, alone=""))
    if typed:
        page = opened(client.post(f"/{area}/queue/", hidden_in(page) | typed))
    assert "Cannot be done 0" in words(page), words(page)[-900:]
    page = opened(sign(client, page, **typed))
    assert "Done. " in words(page) or "must countersign it" in words(page), complaints(page)


def hidden_in(page):
    found = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text)
    return {name: unescape(value) for name, value in found}


def check_kind(desks, kind):
    """With no more than it needs, and then with a value in every column."""
    scene, inputs = desks.scene, KINDS[kind].inputs
    versions = [{}, *scene.filled.get(kind, ())]
    used = {name for one in versions for name, text in scene.texts(kind, **one)[1].items() if text}
    assert not (unused := {one.column for one in inputs} - used), f"No sample fills {unused}."
    for changes in versions:
        with scene.undone():
            send_form(desks, kind, changes)


def check_action(desks, label):
    scene, name = desks.scene, label.partition(".")[2]
    with scene.undone():
        reference = scene.ready_for(label)
        party, before = scene.taker(reference, name), scene.market.row(reference)
        area, first, second = desks.of(party)
        sign_through_the_queue(second, area, before, name, **scene.values(reference, name))
        if party in (row := scene.market.row(reference)).unsigned:
            sign_through_the_queue(first, area, row, "countersign")
        row.refresh_from_db()
        assert row.version > before.version and party not in row.unsigned


def test_every_form(desks):
    sweep([kind for kind in SENDABLE if kind != "holdings"], partial(check_kind, desks))


def test_the_form_of_an_opening_balance(db, monkeypatch, visit):
    check_kind(Desks(Scene(monkeypatch, before_trading=True), visit), "holdings")


def test_every_action(desks):
    sweep(ACTIONS, partial(check_action, desks))
