"""A document has an owner and an audience."""

import pytest

from core.actors import CSD
from depository.models import Attachment
from depository.requests import attachments
from tests.market import SHARE, refused


@pytest.fixture
def readers(market, visit):
    """Who finds a document on its request's page. Exactly those can download it."""
    clients = {party: visit(market.person("viewer", party)) for party in "ABC"}

    def of(one):
        def ask(party, path):
            return clients[party].get(f"/portal/{path}/")

        told = {p for p in clients if one.name in ask(p, f"requests/{one.request_id}").text}
        assert told == {p for p in clients if ask(p, f"attachments/{one.pk}").status_code == 200}
        return "".join(sorted(told))

    return of


@pytest.fixture
def pledge(market):
    market.give("A-H", 10)
    accounts = {"debtor_account": "A-H", "secured_account": "C-H"}
    market.send("security_interests", "P1", isin=SHARE, quantity=10, **accounts)


def attach(market, reference, by, sort):
    document = attachments.AttachedFile(sort, f"{sort}-of-{by}.pdf", b"%PDF")
    attachments.attach(market.act(by).actor, market.now, market.row(reference).pk, document)
    return Attachment.objects.latest("pk")


def test_holders_do_not_see_each_others_documents(market, readers):
    market.give("A-H", 10)
    market.give("B-H", 10)
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-20"}
    market.send("distributions", "D1", isin=SHARE, amount_per_unit=1, **dates)
    market.at("18:00")
    assert readers(attach(market, "D1", "A", "other")) == "A"
    assert readers(attach(market, "D1", CSD, "other")) == ""
    assert readers(attach(market, "D1", CSD, "shared")) == "AB"
    with refused("invalid"):
        attach(market, "D1", "A", "shared")


def test_each_side_of_a_pledge_provides_its_own_documents(market, pledge, readers):
    for by, sort in (("C", "indemnity"), ("A", "secured_indemnity")):
        with refused("forbidden", "Another party"):
            attach(market, "P1", by, sort)
    for by, sort, expected in (
        ("A", "agreement", "AC"),
        ("A", "indemnity", "A"),
        (CSD, "secured_indemnity", "C"),
        ("C", "shared", "AC"),
    ):
        assert readers(attach(market, "P1", by, sort)) == expected


def test_nobody_can_crowd_out_a_document_that_is_needed(market, pledge, monkeypatch):
    monkeypatch.setattr(attachments, "MAX_PER_PARTY", 2)
    for party in "AC":
        market.attach("P1", party, "other", "other")
        with refused("not_allowed", "at most 2"):
            market.attach("P1", party, "other")
    assert attach(market, "P1", "C", "secured_indemnity").party == "C"


def test_what_staff_attach_to_one_participants_request_is_for_it(market, readers):
    market.send("lodgements", "L1", account="A-H", isin=SHARE, quantity=1)
    assert readers(attach(market, "L1", CSD, "other")) == "A"


def test_what_staff_attach_to_their_own_request_stays_theirs_once_it_is_signed(market, readers):
    first, second = market.person("operator"), market.person("operator")
    market.send("cash_credits", "M1", by=first, participant="A", currency="KZT", amount=5)
    private, shared = (attach(market, "M1", CSD, sort) for sort in ("other", "shared"))
    market.do("M1", "countersign", by=second)
    assert (readers(private), readers(shared)) == ("", "A")


@pytest.mark.parametrize("limit", ["MOST_IN_A_DAY", "MOST_MEGABYTES_IN_A_DAY"])
def test_a_participant_attaches_only_so_much_in_a_day(market, pledge, monkeypatch, limit):
    monkeypatch.setattr(attachments, limit, 1)
    whole = attachments.AttachedFile("other", "scan.pdf", bytes(1024**2))
    attachments.attach(market.act("A").actor, market.now, market.row("P1").pk, whole)
    with refused("not_allowed", "In 24 hours"):
        attach(market, "P1", "A", "other")
    for party in ("C", CSD, CSD):
        attach(market, "P1", party, "other")
    attach(market.at("04-07 09:11"), "P1", "A", "other")
