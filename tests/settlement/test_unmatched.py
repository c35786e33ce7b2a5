"""An unmatched instruction is amended, replaced, or lapses. One deal never settles twice."""

import pytest

from tests.factories import InstructionRow
from tests.gateway.test_iso20022_reading import bics, message, take  # noqa: F401
from tests.market import refused
from tests.settlement.test_off_market import instruct
from tests.web.desk import words


@pytest.fixture
def mistaken(market):
    """A delivers for 100, and B has answered with 110. Both could afford the deal twice."""
    market.give("A-H", 20)
    market.credit("B", 500)
    instruct(market, "D1", "deliver")
    instruct(market, "R1", "receive", amount=110)
    return market


def links_on(market, reference, party):
    blocks = market.request(reference).explain(market.act(party))
    return {str(link): link.query for link in blocks[-1].links}


def test_only_its_sender_amends_it_and_it_then_matches(mistaken):
    with refused("forbidden"):
        mistaken.do("R1", "amend", by="A", amount=100)
    with refused("forbidden"):
        mistaken.do("R1", "amend", by="B", account="C-H")
    with refused("invalid", "differs"):
        mistaken.do("R1", "amend", by="B", amount=110)
    with refused("too_late"):
        mistaken.do("R1", "amend", by="B", settlement_date="2026-04-03")
    assert mistaken.at("04-07 10:00").do("R1", "amend", by="B", amount=0).status == "unmatched"
    mistaken.do("R1", "amend", by="B", amount=100)
    assert (mistaken.status("R1"), mistaken.held("B-H"), mistaken.cash("A")) == ("settled", 10, 100)
    with refused("not_allowed"):
        mistaken.do("R1", "amend", by="B", amount=90)


def test_an_amended_instruction_matches_on_its_new_terms_alone(mistaken):
    mistaken.do("R1", "amend", by="B", quantity=7)
    assert instruct(mistaken, "D2", "deliver", amount=110).status == "unmatched"
    assert instruct(mistaken, "D3", "deliver", amount=110, quantity=7).status == "settled"


def test_an_amendment_needs_four_eyes_where_the_firm_does(mistaken):
    first, second = (mistaken.person(role, "B") for role in ("submitter", "authoriser"))
    mistaken.send("preferences", participant="B", four_eyes="yes")
    mistaken.do("R1", "amend", by=first, amount=100)
    assert mistaken.status("R1") == "unmatched"
    mistaken.do("R1", "countersign", by=second)
    assert mistaken.status("R1") == "settled"


@pytest.mark.parametrize("page", ["D1", "R1"])
def test_the_answer_that_a_page_offers_replaces_the_wrong_one(mistaken, page):
    filled = links_on(mistaken, page, "B")["Correct R1 to match D1"]
    assert mistaken.send("instructions", "R2", **filled).status == "settled"
    assert mistaken.status("R1") == "cancelled"
    assert "It is replaced by R2" in mistaken.notices("A")
    assert mistaken.send("instructions", "R2", **filled).status == "settled"
    with refused("not_allowed", "R1 is cancelled"):
        mistaken.send("instructions", "R3", **filled)


def test_only_ones_own_is_replaced_and_a_refused_correction_leaves_it(mistaken):
    with refused("unknown"):
        instruct(mistaken, "R2", "receive", replaces="D1")
    with refused("unknown"):
        instruct(mistaken, "R2", "receive", replaces="R1", counterparty_account="C-H")
    assert mistaken.status("R1") == mistaken.status("D1") == "unmatched"


@pytest.mark.parametrize(
    "wrong_too",
    [{"amount": 120}, {"quantity": 11, "amount": 110}, {"settlement_date": "2026-04-07"}],
)
@pytest.mark.parametrize("by_amending", [False, True])
def test_no_page_offers_to_match_a_wrong_answer_once_the_deal_has_matched(
    mistaken, wrong_too, by_amending
):
    instruct(mistaken, "R2", "receive", **wrong_too)
    instruct(mistaken, "R3", "receive", **({"amount": 90} if by_amending else {}))
    if by_amending:
        mistaken.do("R3", "amend", by="B", amount=100)
    for reference in ("R1", "R2"):
        assert not links_on(mistaken, reference, "A")
        assert "that R3 has since matched" in str(
            mistaken.request(reference).explain(mistaken.act("B"))[0].text
        )


def test_no_page_offers_to_match_an_answer_in_the_wrong_direction(mistaken):
    terms = {"account": "B-H", "counterparty": "A", "quantity": 10, "amount": 100}
    mistaken.send("instructions", "R2", **InstructionRow(**terms))
    instruct(mistaken, "R3", "receive")
    assert not links_on(mistaken, "R2", "A")


def test_no_page_offers_to_match_an_answer_once_an_earlier_one_is_amended_to_match(mistaken):
    instruct(mistaken, "R2", "receive", quantity=11, amount=120)
    mistaken.at("09:20").do("R1", "amend", by="B", amount=100)
    assert not links_on(mistaken, "R2", "A")


def test_a_second_deal_that_both_sides_instruct_settles_however_alike_it_is(mistaken):
    instruct(mistaken, "R2", "receive")
    assert instruct(mistaken, "D2", "deliver", amount=110).status == "settled"


def test_a_file_replaces_its_own_earlier_row(market):
    rows = [InstructionRow(reference="D1"), InstructionRow(reference="D2", replaces="D1")]
    assert not market.take("instructions", rows, by="A").refused
    assert (market.status("D1"), market.status("D2")) == ("cancelled", "unmatched")


def test_a_sese_023_replaces_the_unmatched_one_that_it_links_to(market, bics):  # noqa: F811
    def linked(reference, to):
        link = f"<Lnkgs><Ref><SctiesSttlmTxId>{to}</SctiesSttlmTxId></Ref></Lnkgs><TradDtls>"
        return message(reference, ("<TradDtls>", link))

    file = (
        f"<File>{message('D1')}{linked('D2', 'D1')}{linked('D2', 'D1')}{linked('D3', 'D9')}</File>"
    )
    assert take(market, file.encode()) == (2, 1, [(4, "D3", "invalid", "Lnkgs")])
    assert (market.status("D1"), market.status("D2")) == ("cancelled", "unmatched")


def test_it_lapses_after_business_days_that_follow_the_calendar(mistaken):
    mistaken.set(unmatched_days=2)
    with refused("invalid"):
        mistaken.set(unmatched_days=5000)
    mistaken.send("calendar", date="2026-04-07", kind="closed")
    note = mistaken.request("D1").explain(mistaken.act("A"))[1]
    assert "2026-04-09 18:00" in " ".join(str(note.text).split())
    assert mistaken.at("04-09 17:59").status("D1") == "unmatched"
    assert mistaken.at("18:00").status("D1") == mistaken.status("R1") == "lapsed"


def test_an_outage_at_its_last_close_gives_it_another_day(mistaken):
    mistaken.set(unmatched_days=1)
    assert mistaken.at("04-07 17:00").down_until("04-08 10:00").status("D1") == "unmatched"
    assert mistaken.at("18:00").status("D1") == "lapsed"


def test_both_sides_have_it_as_work_to_do(mistaken, visit):
    for party, own, other in (("A", "D1", "R1"), ("B", "R1", "D1")):
        page = words(visit(mistaken.person("submitter", party)).get("/portal/"))
        assert f"Your instruction {own} is unmatched" in page
        assert f"Instruction {other} waits for yours" in page
    assert "D1" not in words(visit(mistaken.person("submitter", "C")).get("/portal/"))
