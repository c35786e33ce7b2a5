import pytest

from tests.market import BOND, SHARE, refused

TRADE = {
    "isin": SHARE,
    "quantity": 6,
    "price": 100,
    "seller_account": "C-H",
    "buyer_account": "B-H",
    "market": "primary",
}


@pytest.fixture
def offered(market):
    for uploader in "AX":
        market.granted("approvals", participant=uploader, approval="uploader")
    days = {"first_day": "2026-04-06", "last_day": "2026-04-07"}
    market.send(
        "offerings",
        "IPO",
        isin=SHARE,
        uploader="A",
        seller_account="C-H",
        participants="b k",
        price=100,
        **days,
    )
    return market


def test_an_uploader_trades_within_its_offering_and_everyone_bound_is_told(offered):
    offered.give("C-H", 6)
    offered.credit("B", 600)
    offered.send("trades", "P1", by="A", **TRADE)
    for party in "BC":
        assert "A places" in offered.notices(party)
        assert "1 trade in your name (5.3.2), for 6 of" in offered.notices(party)
    offered.at("04-08 09:10")
    assert (offered.held("B-H"), offered.cash("C"), offered.status("IPO")) == (6, 600, "completed")


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("isin", BOND),
        ("seller_account", "X-H"),
        ("buyer_account", "X-H"),
        ("price", 101),
        ("amount", 1_000_000),
        ("free_of_payment", "yes"),
    ],
)
def test_any_term_outside_the_offering_is_forbidden(offered, column, value):
    with refused("forbidden", f"{column}: This trade is outside"):
        offered.send("trades", by="A", **TRADE | {column: value})


def test_an_offering_serves_its_own_uploader_and_days_alone(offered):
    with refused("forbidden", "outside"):
        offered.send("trades", by="X", **TRADE)
    with refused("forbidden", "outside"):
        offered.at("04-08 10:00").send("trades", by="A", **TRADE)


@pytest.mark.parametrize(("action", "party"), [("leave", "B"), ("cancel", "C"), ("cancel", "CSD")])
def test_consent_can_be_taken_back(offered, action, party):
    offered.do("IPO", action, by=party)
    with refused("forbidden", "outside"):
        offered.send("trades", by="A", **TRADE)


def test_a_suspended_uploader_sends_nothing(offered):
    offered.send("participant_statuses", participant="A", status="suspended", reason="Unpaid")
    header, row = ",".join(["reference", *TRADE]), ",".join(["P1", *map(str, TRADE.values())])
    [(_row, refusal)] = offered.load("trades", f"{header}\n{row}", by="A").refused
    assert refusal.code == "not_allowed"
