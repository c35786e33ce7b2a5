"""The public form stays open to everyone, whatever one stranger does."""

from itertools import count

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client

from depository.models import User
from depository.requests import attachments
from operations.kinds.admission import Application
from tests.depository.test_participation import APPLICATION


@pytest.fixture
def apply(market):
    numbers = count(1)

    def send(size=4, client=None, **fields):
        number = next(numbers)
        own = {"reference": number, "email": f"{number}@example.invalid", "account_types": "house"}
        files = {
            f"document_{name}": SimpleUploadedFile("a.pdf", bytes(size))
            for name in Application.documents
        }
        return (client or Client()).post("/apply/", APPLICATION | own | files | fields).text

    return send


def test_a_stranger_uses_up_only_its_own_network_and_mailbox(market, apply, settings):
    settings.BEHIND_PROXY = True

    def via(*addresses):
        return Client(headers={"X-Forwarded-For": ", ".join(addresses)})

    answers = [apply(client=via(f"192.0.2.{n}", f"2001:db8::{n}")) for n in range(1, 7)]
    assert ["is received" in one for one in answers] == [True] * 5 + [False]
    assert "is received" in apply(client=via("2001:db8:1::1"))
    answers = [apply(email=f"same+{number}@example.invalid") for number in range(6)]
    assert ["is received" in one for one in answers] == [True] * 5 + [False]
    assert "is received" in apply(email="same@example.invalid", client=via("192.0.2.77"))
    assert "is received" in apply()


def test_large_documents_are_taken_up_to_their_limit(market, apply, monkeypatch):
    assert "is received" in apply(250_000)
    assert market.row("PAF-1").attachments.count() == 5
    monkeypatch.setattr(attachments, "MAX_BYTES", 1000)
    assert "larger than" in apply(250_000)


def test_the_form_does_not_tell_which_sign_in_names_are_taken(market, apply):
    market.person("operator", name="taken")
    assert "is received" in apply(username="taken")
    market.do("PAF-1", "approve")
    assert User.objects.get(email="1@example.invalid").username == "taken-2"


def test_a_form_sent_again_with_other_documents_is_no_duplicate(market, apply):
    same = {"reference": "same", "email": "same@example.invalid"}
    assert "is received" in apply(4, **same) and "is received" in apply(4, **same)
    answer = apply(9, **same)
    assert "used for a different request" in answer and 'type="text" name="reference"' in answer
    assert market.row("PAF-same").attachments.count() == 5
