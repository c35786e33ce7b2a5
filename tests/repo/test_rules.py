"""KASE's Rules on repo, clause by clause, and the AIX market."""

import pytest

from tests.market import BOND, DOLLAR, NOTE, SHARE, refused
from tests.repo.conftest import repo

AUTO = {"market": "auto", "amount": 900_000}


def charges(desk):
    return desk.report("charges", "participant kind amount")


def test_aix_is_for_members_eligible_products_and_its_four_terms(desk):
    aix = {"market": "aix", "isin": DOLLAR, "quantity": 10, "price": 25}
    for change, cause in (
        ({"buyer_account": "K-F"}, "members"),
        ({"isin": BOND}, "6-1.1.1"),
        ({"term_days": 2}, "1, 7, 14, 28"),
    ):
        with refused("not_allowed", cause):
            repo(desk, **aix | change)


def test_aix_closes_in_the_repo_cycle_and_then_goes_to_the_fails_procedure(desk):
    desk.give("A-H", 10, DOLLAR)
    desk.credit("B", 250, "USD")
    repo(desk, market="aix", isin=DOLLAR, quantity=10, price=25, term_days=1)
    assert desk.at("04-07 11:31").report("fails", "obligation") == []
    assert desk.at("12:00").report("fails", "obligation participant") == ["R1/close A"]
    desk.at("04-08 17:45").send("fail_decisions", participant="A", method="cancel")
    assert desk.status("R1") == "terminated"


def test_clause_7_1_an_expiring_identity_document_blocks_new_deals(desk):
    desk.granted("account_amendments", account="B-H", id_expires="2026-05-07")
    repo(desk)
    with refused("not_allowed", "7-1"):
        repo(desk.at("04-07 10:00"), "R2")


def test_clauses_12_and_13_an_issuer_ban_and_its_lifting(desk):
    desk.send("issuer_bans", "BAN", issuer="steppe", grounds="late_coupon")
    with refused("not_allowed", "Rules 12"):
        repo(desk)
    repo(desk, "R2", **AUTO)
    with refused("not_allowed", "Rules 13"):
        desk.do("BAN", "lift")
    desk.do("BAN", "lift", next_coupon_paid="yes")
    assert repo(desk).status == "open"


def test_clause_14_fifteen_unpriced_days(desk):
    desk.now = desk.moment("04-20 10:00")
    repo(desk)
    desk.now = desk.moment("04-21 10:00")
    with refused("not_allowed", "Rules 14"):
        repo(desk, "R2")


def test_clause_15_terms_and_redemptions(desk):
    desk.price(1000, NOTE)
    for terms in ({"term_days": 91}, {**AUTO, "term_days": 5}, {"isin": NOTE, "term_days": 85}):
        with refused("not_allowed", "Rules 15"):
            repo(desk, **terms)
    dates = {"record_date": "2026-04-09", "payment_date": "2026-04-10"}
    desk.send("redemptions", isin=BOND, amount_per_unit=100, partial="yes", **dates)
    with refused("not_allowed", "2026-04-10"):
        repo(desk)
    with refused("not_allowed", "2026-04-09, the record date"):
        repo(desk, term_days=3)
    assert repo(desk, term_days=2).status == "open"
    with refused("not_allowed", "record date"):
        desk.send("repo_date_changes", repo="R1", closing_date="2026-04-09")


def test_clauses_15_2_and_15_3_concentration(desk):
    limit = {"isin": SHARE, "limit": 99, "rate": 30}
    with refused("not_allowed", "15th"):
        desk.send("concentration_limits", from_="2026-04-16", **limit)
    desk.send("concentration_limits", from_="2026-04-15", **limit)
    desk.now = desk.moment("04-13 10:00")
    desk.price(100)
    desk.trade("T1", "X-H", "C-H", 100, 100)
    desk.now = desk.moment("04-14 10:00")
    with refused("too_late", "15-3"):
        desk.send("concentration_limits", from_="2026-04-15", **limit)
    repo(desk, "BEFORE", isin=SHARE)
    desk.now = desk.moment("04-15 10:00")
    repo(desk, "DIRECT", isin=SHARE)
    repo(desk, "AUTO", isin=SHARE, **AUTO)
    assert [desk.request(name).opening_price for name in ("BEFORE", "DIRECT", "AUTO")] == [
        90,
        70,
        70,
    ]


def test_clauses_17_18_and_18_1_pricing_and_clause_24_a_closing_date_that_moves(desk):
    repo(desk.at("04-08 10:00"), "DIRECT", term_days=3)
    repo(desk, "AUTO", market="auto", amount=900_001, term_days=3)
    repo(desk, "NETTING", market="netting", quantity=1000, term_days=3)
    repo(desk, "PRICED", market="netting", quantity=1000, term_days=3, rate="", closing_price=901)
    assert desk.report(
        "repos", "reference quantity opening_amount closing_date closing_amount"
    ) == [
        "AUTO 1001 900900 2026-04-13 902701.80",
        "DIRECT 1000 900000 2026-04-13 901080",
        "NETTING 1000 900000 2026-04-13 901800",
        "PRICED 1000 900000 2026-04-13 901666.67",
    ]
    desk.send("calendar", date="2026-04-13", kind="closed")
    assert desk.report("repos", "closing_date closing_amount")[:3] == [
        "2026-04-14 901080",
        "2026-04-14 902000",
        "2026-04-14 902160",
    ]
    desk.send("calendar", date="2026-04-13", kind="settlement")
    assert desk.obligation("PRICED/close").amount_minor == 90_166_667
    desk.send("calendar", date="2026-04-11", kind="settlement")
    assert desk.report("repos", "closing_date closing_amount")[:2] == [
        "2026-04-11 901000",
        "2026-04-11 901080",
    ]


def test_a_repo_that_has_not_opened_ends_with_no_penalty_if_its_day_is_closed(desk):
    repo(desk, "SHORT", market="auto", amount=4_000_000, term_days=1)
    repo(desk, "NETTING", market="netting", quantity=1000, term_days=1)
    desk.send("calendar", date="2026-04-06", kind="closed")
    desk.at("04-07 18:00")
    assert desk.report("repos", "reference status") == ["NETTING terminated", "SHORT terminated"]
    assert (desk.held("A-H", BOND), desk.report("charges", "kind")) == (5000, [])


def test_clause_19_the_certificate(desk):
    repo(desk)
    facts = dict(desk.request("R1").report(desk.act()).blocks[0].pairs)
    assert (facts["Closing amount"], facts["Seller"].code) == ((90_252_000, "KZT"), "A")


def test_a_direct_repo_is_proposed_and_confirmed_or_it_lapses(desk):
    with refused("forbidden"):
        repo(desk, by="A", **AUTO)
    assert repo(desk, by="A").waiting_on == ["B"]
    repo(desk, "R2", by="B")
    with refused("forbidden"):
        desk.do("R1", "confirm", by="A")
    assert desk.do("R1", "confirm", by="B").status == "open"
    assert (desk.cash("A"), desk.at("17:30").status("R2")) == (900_000, "lapsed")


def test_clauses_22_and_23_locking_and_who_earns(desk):
    repo(desk, "AUTO", **AUTO)
    repo(desk, "DIRECT", quantity=500)
    assert (desk.held("B-H", BOND), desk.locked("B-H", BOND)) == (1500, 1000)
    desk.granted(
        "distributions",
        isin=BOND,
        record_date="2026-04-06",
        payment_date="2026-04-07",
        amount_per_unit=2,
    )
    before = desk.cash("A"), desk.cash("B")
    desk.at("04-07 09:00")
    assert (desk.cash("A") - before[0], desk.cash("B") - before[1]) == (9000, 1000)


def test_clauses_25_to_28_readiness_and_confirmers(desk):
    desk.granted("account_amendments", account="B-H", confirmer="K")
    desk.credit("A", 2520)
    assert (repo(desk).status, desk.row("R1").waiting_on) == ("pending", ["K"])
    with refused("forbidden"):
        desk.do("R1", "confirm", by="B")
    assert desk.do("R1", "confirm", by="K").status == "open"
    assert repo(desk, "PROPOSED", by="A").waiting_on == ["B", "K"]
    with refused("not_allowed", "26"):
        desk.do("R1", "ready", by="A")
    assert desk.at("04-13 09:00").row("R1").waiting_on == ["A", "K"]
    with refused("forbidden"):
        desk.do("R1", "ready", by="B")
    assert desk.do("R1", "ready", by="A").status == "open"
    assert desk.do("R1", "ready", by="K").status == "closed"


def test_clauses_30_and_30_1_changing_the_closing_date(desk):
    desk.set(repo_change_fee=500)
    repo(desk)
    repo(desk, "AUTO", **AUTO)
    with refused("not_allowed", "90 days"):
        desk.send("repo_date_changes", repo="R1", closing_date="2026-07-06")
    with refused("not_allowed", "Rules 30"):
        desk.send("repo_date_changes", repo="AUTO", closing_date="2026-04-14")
    desk.send("repo_date_changes", "C1", repo="R1", closing_date="2026-04-16")
    desk.send("repo_date_changes", "C2", repo="AUTO", closing_date="2026-04-08")
    desk.do("C1", "agree", by="B")
    assert desk.do("C2", "agree", by="B").waiting_on == ["CSD"]
    desk.do("C2", "agree")
    assert desk.report("repos", "closing_date closing_amount") == [
        "2026-04-08 900720",
        "2026-04-16 903600",
    ]
    assert (desk.obligation("R1/close").amount_minor, charges(desk)) == (
        90_360_000,
        ["A repo_fee 500"],
    )


def test_clause_31_mutual_annulment(desk):
    repo(desk)
    repo(desk, "AUTO", **AUTO)
    with refused("not_allowed", "Rules 31"):
        desk.send("repo_annulments", repo="AUTO")
    desk.send("repo_annulments", "N1", repo="R1")
    assert desk.status("R1") == "open"
    desk.do("N1", "agree", by="B")
    assert (desk.status("R1"), desk.obligation("R1/close").status) == ("annulled", "cancelled")


@pytest.mark.parametrize("answer", ["agree", "reject"])
def test_clauses_32_and_35_substitution(desk, answer):
    desk.set(repo_fee_percent="0.01")
    desk.price(1000, NOTE)
    repo(desk, isin=NOTE, **AUTO)
    repo(desk, "DIRECT", isin=NOTE)
    with refused("not_allowed", "32-1"):
        desk.send("repo_substitutions", repo="DIRECT", isin=BOND)
    desk.send("repo_substitutions", "S1", repo="R1", isin=BOND)
    desk.do("S1", answer, by="B")
    expected = {"agree": ("open", 1000, []), "reject": ("terminated", 0, ["A repo_fee 180"])}
    assert (desk.status("R1"), desk.locked("B-H", BOND), charges(desk)) == expected[answer]


def test_clause_34_the_side_that_fails_to_open_pays_and_the_penalty_reaches_the_other(desk):
    desk.set(repo_fee_percent="0.01")
    repo(desk, buyer_account="C-H")
    repo(desk, "BOTH", seller_account="X-H", buyer_account="C-H")
    desk.do("R1", "retry", by="A")
    desk.at("17:30")
    assert desk.report("charges", "reference participant kind amount") == [
        "BOTH C repo_fee 90",
        "BOTH X repo_fee 90",
        "R1 C repo_fee 180",
        "R1 C repo_penalty 900",
    ]
    desk.at("04-30 18:00").send("invoice_payments", participant="C", currency="KZT", amount=900)
    assert desk.cash("A") == 900


def test_clauses_29_and_36_a_direct_closing_default(desk):
    desk.credit("A", 2520)
    repo(desk)
    desk.at("04-13 10:00").do("R1", "ready", by="A")
    desk.at("17:30")
    # The bonds are worth 100,000 more than B lent, and 900,000 × 19.6% × 7 ÷ 365 = 3,383.01.
    assert (desk.status("R1"), charges(desk)) == ("terminated", ["B repo_penalty 103383.01"])
    assert "At fault: B" in desk.notices("A")
    with refused("too_late"):
        desk.do("R1", "ready", by="B")


def test_clause_37_an_automatic_closing_default_unlocks_and_costs_no_penalty(desk):
    repo(desk, term_days=1, **AUTO)
    desk.at("04-07 17:30")
    assert (desk.status("R1"), desk.held("B-H", BOND), desk.locked("B-H", BOND)) == (
        "terminated",
        1000,
        0,
    )
    assert charges(desk) == []


def test_clause_37_1_netting_repo_has_no_penalties_and_its_closing_is_a_fail(desk):
    repo(desk, "NEVER", market="netting", quantity=10, buyer_account="C-H")
    repo(desk, market="netting", quantity=10, term_days=1)
    desk.at("04-07 11:30")
    assert (desk.status("NEVER"), charges(desk)) == ("terminated", [])
    assert desk.report("fails", "obligation participant") == ["R1/close A"]


def test_clause_30_a_suspended_side_can_shorten_a_repo_but_not_lengthen_it(desk):
    repo(desk)
    desk.send("repo_date_changes", "LONG", repo="R1", closing_date="2026-04-16")
    desk.send("participant_statuses", participant="A", status="suspended", reason="Late")
    with refused("not_allowed", "suspended"):
        desk.do("LONG", "agree", by="B")
    desk.send("repo_date_changes", "SHORT", by="A", repo="R1", closing_date="2026-04-08")
    assert desk.do("SHORT", "agree", by="B").status == "completed"
