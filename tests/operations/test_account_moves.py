"""Accounts move to another participant."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from core.actors import CSD
from depository.models import Account
from depository.requests import attachments
from tests.factories import AccountRow
from tests.market import SHARE, refused
from tests.simulation import rights


@pytest.fixture
def clients(market):
    opened = [AccountRow(account=f"A-N{n}", type="nominee", nin=f"N{n}") for n in (1, 2)]
    market.take("accounts", [*opened, AccountRow(account="B-OLD", type="nominee", nin="N2")])
    for account in ("A-N1", "A-N2", "A-H"):
        market.give(account, 10)
    return market


def ask(market, by="A", scope="clients", **more):
    terms = {"participant": "A", "receiver": "B", "scope": scope, "reason": "Default"}
    return market.send("account_moves", by=by, **terms | more).reference


def move(market, **more):
    reference = ask(market, **more)
    market.do(reference, "agree", by="B")
    return market.do(reference, "approve")


def suspend(market):
    market.send("participant_statuses", participant="A", status="suspended", reason="Default")


def test_a_suspended_participants_clients_move_with_consent_under_four_eyes(clients, visit):
    with refused("forbidden", "not suspended"):
        ask(clients, by="CSD")
    clients.send("transfers", "W", isin=SHARE, quantity=99, from_account="A-N1", to_account="A-H")
    suspend(clients)
    reference = ask(clients, by="CSD")
    with refused("not_allowed", "not possible now"):
        clients.do(reference, "approve")
    with refused("forbidden"):
        clients.do(reference, "cancel", by="A")
    clients.do(reference, "agree", by="B")
    first, second = clients.person("operator"), clients.person("operator")
    row = clients.at("10:00").do(reference, "approve", by=first)
    page = visit(second).get(f"/admin/requests/{row.pk}/").text
    assert all(text in page for text in ("A-N1", "A-N2", "A-O", SHARE))
    assert clients.held("A-N1") == 10
    clients.at("10:01").do(reference, "countersign", by=second)

    held = [clients.held(code) for code in ("A-N1", "A-N2", "A-H", "B-N", "B-OLD")]
    assert held == [0, 0, 10, 10, 10]
    assert [one.code for one in Account.objects.filter(participant="A", closed_on=None)] == ["A-H"]
    assert clients.status("W") == "cancelled"
    for party, code in (("A", "A-N1"), ("B", "B-N")):
        history = visit(clients.person("viewer", party)).get(f"/portal/accounts/{code}/").text
        assert f"/portal/requests/{row.pk}/" in history
    assert all("3 accounts moved" in clients.notices(party) for party in "AB")
    assert "B-OLD" in visit(clients.person("viewer", "A")).get(f"/portal/requests/{row.pk}/").text
    assert not rights.findings()


def test_pledges_their_notices_and_unpaid_income_follow_the_accounts(clients):
    clients.give("C-H", 5)
    pledge = {"isin": SHARE, "quantity": 5}
    clients.granted(
        "security_interests", "P1", debtor_account="A-N1", secured_account="C-H", **pledge
    )
    clients.granted(
        "security_interests", "P2", debtor_account="C-H", secured_account="A-N2", **pledge
    )
    clients.attach("P1", "C", "secured_indemnity")
    clients.do("P1", "enforce", by="C", quantity=3)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-08"}
    clients.granted("distributions", isin=SHARE, amount_per_unit=1, **days)
    clients.at("04-07 10:00")
    moved = move(clients).reference
    assert (clients.status("P1"), clients.locked("B-N"), clients.locked("C-H")) == ("moved", 5, 5)

    clients.do(f"P1-{moved}", "approve")
    clients.do(f"P2-{moved}", "discharge", by="B")
    clients.do(f"P2-{moved}", "approve")
    clients.at("04-21 09:10")
    assert (clients.held("C-H"), clients.locked("C-H"), clients.locked("B-N")) == (8, 0, 2)
    assert (clients.cash("A"), clients.cash("B")) == (10, 20)
    assert not rights.findings()


def test_a_move_shows_nobody_what_staff_kept_to_themselves(clients):
    ends = {"debtor_account": "A-N1", "secured_account": "B-H"}
    clients.granted("security_interests", "P1", isin=SHARE, quantity=5, **ends)
    clients.attach("P1", CSD, "other", "shared")
    twin = clients.request(f"P1-{move(clients).reference}")
    seen = attachments.seen_by(clients.act("B").actor, twin)
    assert [one.name for one in seen] == ["shared.pdf"]


def test_nothing_moves_while_one_account_is_bound(clients):
    reference = ask(clients)
    clients.do(reference, "agree", by="B")
    clients.trade("T1", "A-N1", "C-H", 1, 1)
    clients.granted("uplifts", "U1", account="A-N2", isin=SHARE, quantity=1)
    for cause in ("A-N1: obligation T1 is open", "U1 is open"):
        with refused("not_allowed", cause):
            clients.do(reference, "approve")
    assert not Account.objects.exclude(closed_on=None)
    with refused("unknown", "no account C-H"):
        ask(clients, scope="named", accounts="A-O C-H")
    move(clients, scope="all", leave_out="A-N1 A-N2")
    assert (clients.held("B-H2"), clients.held("A-N1")) == (10, 10)


def test_a_move_and_an_application_end_with_their_receivers_participation(clients):
    reference = ask(clients)
    clients.do(reference, "agree", by="B")
    clients.send("account_openings", "NEW", participant="B", type="house")
    clients.send("participant_statuses", participant="B", status="terminated", reason="Left")
    assert clients.status(reference) == clients.status("NEW") == "cancelled"


def test_a_debtors_own_accounts_stay(clients):
    clients.trade("T1", "C-H", "A-O", 1, 100)
    clients.give("C-H", 1)
    clients.at("04-10 10:00")
    with refused("not_allowed", "A-H: this is not a client account"):
        ask(clients, scope="named", accounts="A-H")


@pytest.mark.slow
def test_the_number_of_queries_does_not_grow_with_the_accounts(market):
    def queries(numbers):
        codes = [f"A-N{number}" for number in numbers]
        market.take("accounts", [AccountRow(account=one, type="nominee", nin=one) for one in codes])
        for one in codes:
            market.give(one, 1)
        with CaptureQueriesContext(connection) as made:
            move(market)
        return len(made)

    assert queries(range(5)) >= queries(range(5, 205))
    assert market.held("B-N205") == 1
