import pytest

from depository.requests.field_input import read_request
from settlement.kinds.instructions import Instruction
from tests.market import SHARE

TERMS = {"isin": SHARE, "quantity": "10", "settlement_date": "2026-04-08"}


def delivery(reference, account, **more):
    side = {"direction": "deliver", "account": account, "counterparty": "B"}
    return {"reference": reference, **side, **TERMS, **more}


def receipt(reference, named, **more):
    side = {"direction": "receive", "account": "B-H", "counterparty": "A"}
    return {"reference": reference, **side, "counterparty_account": named, **TERMS, **more}


@pytest.mark.parametrize("in_a_file", [True, False])
@pytest.mark.parametrize("order", [1, -1])
def test_a_named_account_must_match_whichever_side_comes_first(market, in_a_file, order):
    deliveries = [delivery("D1", "A-H"), delivery("D2", "A-O", counterparty_account="B-H")]
    receipts = [receipt("R1", "A-O"), receipt("R2", "A-O")]
    for party, rows in [("A", deliveries), ("B", receipts)][::order]:
        for part in [rows] if in_a_file else [[row] for row in rows]:
            assert not market.take("instructions", part, by=party).refused
    assert market.request("D2").match.reference == "R1"
    assert "“Account”: A-H against A-O" in str(market.request("D1").near_miss())
    assert "“Counterparty's account”: A-O against A-H" in str(market.request("R2").near_miss())


def test_one_that_differs_in_an_account_too_is_no_near_miss(market):
    market.take("instructions", [delivery("D1", "A-H", quantity="11")], by="A")
    market.take("instructions", [receipt("R1", "A-O"), receipt("R2", "A-H")], by="B")
    assert market.request("R1").near_miss() is None
    assert market.request("R2").nearest()[1] == "quantity"
    assert market.notices("B").count("It differs") == 1


def test_an_instruction_that_names_none_is_written_as_it_always_was(market):
    texts = delivery("D1", "A-H", amount="1.00", hold="no")
    written = read_request(Instruction, market.now, texts).serialise()
    assert {"reference": "D1", **written} == texts
