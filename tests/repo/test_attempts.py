"""Guilt at the cut-off, and second attempts (Rules 25, 34, 36 and 37-2)."""

from itertools import product

import pytest

from tests.market import BOND, NOTE, refused
from tests.repo.conftest import repo

AUTO = {"market": "auto", "amount": 900_000}


def penalties(desk):
    return desk.report("charges", "reference participant amount")


def test_clause_37_2_the_injured_side_is_asked_at_once_and_gets_a_penalty_only_by_consent(desk):
    for reference in ("AGREED", "SILENT", "REFUSED"):
        assert repo(desk, reference, buyer_account="C-H").waiting_on == ["A"]
    assert "SILENT/open is not covered" in desk.notices("A")
    assert desk.do("AGREED", "retry", by="A").waiting_on == []
    desk.do("SILENT", "retry", by="C")
    desk.do("REFUSED", "retry", by="A")
    desk.do("REFUSED", "refuse_retry", by="A")
    assert penalties(desk.at("17:30")) == ["AGREED C 900"]


def test_only_the_injured_sides_refusal_stops_the_leg(desk):
    desk.set(repo_fee_percent="0.01")
    for reference in ("STOPPED", "GOES"):
        repo(desk, reference, buyer_account="C-H")
    desk.do("STOPPED", "refuse_retry", by="A")
    with refused("not_allowed", "37-2"):
        desk.do("GOES", "refuse_retry", by="C")
    with refused("not_allowed", "37-2"):
        desk.do("STOPPED", "retry", by="A")
    desk.credit("C", 2_000_000)
    assert desk.at("17:30").report("repos", "reference status") == [
        "GOES open",
        "STOPPED terminated",
    ]
    assert desk.report("charges", "participant kind amount") == ["C repo_fee 180"]


def test_an_answer_holds_for_its_day_alone(desk):
    for reference, quantity in ("R1", 3000), ("R2", 10):
        repo(desk, reference, term_days=1, buyer_account="C-H", quantity=quantity)
        desk.do(reference, "retry", by="C")
    desk.credit("C", 2_709_000)
    desk.granted("withdrawals", participant="A", currency="KZT", amount=2_709_000)
    desk.at("04-07 10:00")
    for reference, party in product(("R1", "R2"), "AC"):
        desk.do(reference, "ready", by=party)
    desk.credit("A", 10_000)
    assert (desk.at("17:30").status("R1"), desk.status("R2")) == ("terminated", "closed")
    assert penalties(desk) == []


def test_all_repos_are_judged_before_any_is_ended(desk):
    repo(desk, "AUTO", term_days=1, **AUTO)
    repo(desk, term_days=1)
    desk.granted("transfers", isin=BOND, quantity=1000, from_account="B-H", to_account="X-H")
    desk.at("04-07 10:00").do("R1", "ready", by="B")
    assert (desk.at("17:30").status("R1"), penalties(desk)) == ("terminated", [])


def test_a_confirmer_that_stays_silent_puts_its_side_at_fault(desk):
    desk.granted("account_amendments", account="B-H", confirmer="K")
    repo(desk, **AUTO)
    assert penalties(desk.at("17:30")) == ["R1 B 900"]


def test_repos_follow_a_change_of_confirmer(desk):
    desk.granted("account_amendments", account="B-H", confirmer="K")
    repo(desk)
    repo(desk, "PROPOSED", by="B")
    desk.do("PROPOSED", "confirm", by="A")
    desk.granted("account_amendments", account="B-H", confirmer="X")
    assert (desk.row("R1").waiting_on, desk.row("R1").parties) == (["X"], ["A", "B", "CSD", "X"])
    desk.granted("account_amendments", account="B-H", confirmer="B")
    assert (desk.status("R1"), desk.do("PROPOSED", "confirm", by="B").status) == ("open", "open")


@pytest.mark.parametrize(("is_substituted", "expected"), [(True, []), (False, ["R1 X 900"])])
def test_clause_34_there_is_no_opening_penalty_after_a_substitution(desk, is_substituted, expected):
    desk.price(1000, NOTE)
    repo(desk, isin=NOTE, seller_account="X-H", **AUTO)
    if is_substituted:
        desk.send("repo_substitutions", "S1", repo="R1", isin=BOND)
        desk.do("S1", "agree", by="B")
    desk.do("R1", "retry", by="B")
    assert penalties(desk.at("17:30")) == expected
