import pytest

from tests.market import BOND, SHARE, refused

REGISTRATIONS = "market_maker_registrations"


@pytest.fixture
def lend(market):
    """A's own clerk lends to C, who has the role of a market maker."""
    market.granted("approvals", participant="A", approval="lender")
    market.granted("approvals", participant="C", approval="borrower")
    market.granted("lending_agreements", borrower="C", lender="A", master="other")
    for isin in (SHARE, BOND):
        market.give("A-H", 100, isin)
    clerk = market.at("10:00").person("submitter", "A")

    def send(isin, purpose="market_making", quantity=50, by=clerk):
        terms = {"isin": isin, "quantity": quantity, "from_account": "A-H", "to_account": "C-H"}
        return market.send("loans", by=by, purpose=purpose, **terms).reference

    return send


def test_a_market_maker_borrows_only_what_it_is_registered_for(market, lend):
    market.send(REGISTRATIONS, "MM", participant="C", isin=SHARE)
    with refused("not_allowed", f"no market maker's registration for {SHARE}"):
        lend(SHARE)
    market.do("MM", "approve")
    with refused("not_allowed", f"no market maker's registration for {BOND}"):
        lend(BOND)
    market.do(loan := lend(SHARE), "agree", by="C")
    market.do(loan, "approve")
    assert market.held("C-H") == 50


def test_of_another_security_a_market_maker_borrows_only_what_it_lacks(market, lend):
    market.granted(REGISTRATIONS, participant="C", isin=SHARE)
    market.trade("T1", "C-H", "B-H", 30, 1, BOND)
    with refused("not_allowed", "deliveries: 30"):
        market.do(lend(BOND, "settlement_fail", 31), "agree", by="C")
    for isin, quantity in ((BOND, 30), (SHARE, 31)):
        loan = lend(isin, "settlement_fail", quantity)
        assert market.do(loan, "agree", by="C").status == "pending"


def test_a_loan_does_not_execute_once_its_registration_is_revoked(market, lend):
    market.granted(REGISTRATIONS, "MM", participant="C", isin=SHARE)
    market.do(loan := lend(SHARE), "approve")
    market.do("MM", "revoke")
    market.do(loan, "agree", by="C")
    assert (market.status(loan), market.held("C-H")) == ("rejected", 0)


def test_a_replay_takes_registrations_as_given_until_it_names_one(market, lend):
    market.do(lend(BOND, by="A"), "approve")
    assert market.held("C-H", BOND) == 50
    market.granted(REGISTRATIONS, participant="C", isin=SHARE)
    with refused("not_allowed", "registration"):
        lend(BOND, by="A")


def test_only_a_market_maker_registers_once_for_a_security_and_until_it_leaves(market):
    with refused("not_allowed", "B is not a market maker"):
        market.send(REGISTRATIONS, participant="B", isin=SHARE)
    market.granted(REGISTRATIONS, "MM", participant="C", isin=SHARE)
    with refused("not_allowed", "already"):
        market.send(REGISTRATIONS, participant="C", isin=SHARE)
    market.send("participant_statuses", participant="C", status="terminated", reason="Leaves")
    assert market.status("MM") == "revoked"
