from tests.market import SHARE, refused

PLEDGE = {"isin": SHARE, "quantity": 100, "debtor_account": "A-H", "secured_account": "C-H"}
ENDED = "The notice of enforcement for"


def page(visit, market, party, path=""):
    client = visit(market.person("submitter", party))
    response = client.get(f"/portal/requests/{market.row('P1').pk}/{path}")
    assert response.status_code == 200
    return response.text


def test_the_sender_can_cancel_a_pledge_until_it_is_approved(market, visit):
    market.give("A-H", 100)
    market.send("security_interests", "P1", **PLEDGE)
    with refused("forbidden"):
        market.do("P1", "cancel", by="C")
    assert market.do("P1", "cancel", by="A").status == "cancelled"
    assert "P1: cancelled" in market.notices("C")
    assert "CSD-SIR" not in page(visit, market, "A")
    with refused("not_allowed"):
        market.do("P1", "approve")

    market.granted("security_interests", "P2", **PLEDGE)
    with refused("not_allowed"):
        market.do("P2", "cancel", by="A")
    assert market.locked("A-H") == 100


def test_a_partial_discharge_says_that_it_ends_the_notice_of_enforcement(market, visit):
    market.give("A-H", 100)
    market.granted("security_interests", "P1", **PLEDGE)
    market.do("P1", "discharge", by="C", quantity=5)
    market.do("P1", "approve")
    market.do("P1", "enforce", by="C", quantity=70)
    market.do("P1", "approve")
    assert "partial discharge ends a notice" in page(visit, market, "C", "do/discharge/")

    market.do("P1", "discharge", by="C", quantity=10)
    assert "ends the notice to enforce 70" in market.notices("C")
    assert "ends the notice to enforce 70" in page(visit, market, "C")
    assert ENDED not in market.notices("C")

    market.do("P1", "approve")
    for party in "AC":
        assert f"85 stay locked. {ENDED}" in market.notices(party)
    assert ENDED in page(visit, market, "C")
