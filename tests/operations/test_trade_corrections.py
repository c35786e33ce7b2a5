"""Staff cancel or correct an unsettled obligation (5.1.10, 5.2.13)."""

import pytest

from fails.models import Fail, MarketOrder
from tests import factories as rows
from tests.market import DOLLAR, refused
from tests.simulation import rights


@pytest.fixture
def traded(market):
    market.trade("T1", "A-H", "B-H", 10, 100)
    return market


def correct(market, obligation="T1", **terms):
    return market.send("obligation_corrections", obligation=obligation, reason="Typo", **terms)


def uphold(market):
    challenge = {"participant": "B", "trade_date": "2026-04-06", "grounds": "Not ours"}
    return market.granted("challenges", obligation="T1", **challenge)


def test_an_upheld_challenge_lets_staff_cancel_a_trade_with_its_parts_and_offers(traded, visit):
    offer = {"obligation": "T1", "side": "buyer", "custodian": "K", "quantity": 4}
    traded.send("give_ups", "G1", **offer)
    traded.do("G1", "accept", by="K")
    traded.send("give_ups", "G2", **offer)
    traded.at("04-07 11:00")
    with refused("too_late"):
        traded.send("trade_cancellations", obligation="T1")
    page = visit(traded.person("operator")).get(f"/admin/requests/{uphold(traded).pk}/").text
    assert "trade_cancellations/?" in page and "obligation_corrections/?" in page
    traded.send("trade_cancellations", obligation="T1")
    assert traded.report("obligations", "status") == ["cancelled"] * 2
    assert traded.status("G2") == "lapsed"
    assert "challenge to it was upheld" in traded.notices("A")


def test_a_corrected_trade_settles_on_its_new_terms_and_each_side_sees_both(traded, visit):
    traded.give("A-O", 8)
    traded.credit("C", 720)
    accounts = {"seller_account": "A-O", "buyer_account": "C-H"}
    correct(traded, quantity=8, price=90, settlement_date="2026-04-07", **accounts)
    assert "Before: 10 at 100 for KZT 1,000.00, from A-H to B, due 2026-04-08" in traded.notices(
        "A"
    )
    assert "Now: 8 at 90 for KZT 720.00, from A to C, due 2026-04-07" in traded.notices("B")
    url = f"/portal/obligations/{traded.obligation('T1').pk}/"
    page = visit(traded.person("viewer", "C")).get(url).text
    assert "Corrected at" in page and "1,000.00" in page
    assert not any(account in page for account in ("A-H", "A-O", "B-H"))
    traded.at("04-07 18:00")
    assert (traded.held("C-H"), traded.cash("A"), traded.cash("C")) == (8, 720, 0)
    assert not rights.findings()


def test_the_amount_is_rounded_once_and_an_own_amount_keeps_its_scale(market):
    market.trade("T1", "A-H", "B-H", 1, "0.335")
    market.trade("T2", "A-H", "B-H", 10, 98, amount=9800)
    correct(market, "T1", quantity=1000)
    correct(market, "T2", quantity=5, price=99)
    assert market.report("obligations", "amount") == ["335", "4950"]


def test_a_trade_is_not_moved_to_a_day_whose_last_batch_has_run(traded):
    with refused("too_late", "last batch"):
        correct(traded.at("17:30"), settlement_date="2026-04-06")


def test_a_correction_is_signed_for_the_terms_that_were_shown(traded):
    first, second = traded.person("operator"), traded.person("operator")
    row = correct(traded, quantity=5, by=first)
    assert traded.obligation("T1").quantity == 10
    correct(traded, price=200)
    with refused("not_allowed", "figures have changed"):
        traded.do(row.reference, "countersign", by=second)
    traded.do(correct(traded, quantity=5, by=first).reference, "countersign", by=second)
    assert traded.obligation("T1").amount_minor == 1000_00


@pytest.mark.parametrize(
    ("terms", "status", "fails"),
    [
        ({"quantity": 4}, "settled", ["rectified"]),
        ({"settlement_date": "2026-04-13"}, "pending", []),
        ({"cancel": "yes"}, "cancelled", ["cancelled"]),
    ],
)
def test_an_escalated_fail_follows_its_correction(traded, terms, status, fails):
    traded.give("A-H", 4)
    traded.credit("B", 1000)
    traded.credit("C", 1000)
    traded.trade("T2", "B-H", "C-H", 10, 100)
    traded.at("04-10 09:30")
    assert traded.obligation("T1").status == "escalated"
    correct(traded, **terms)
    assert Fail.undecided().count() == ("cancel" in terms)  # The knock-on, once its root has ended.
    traded.at("17:00")
    assert traded.obligation("T1").status == status
    assert [one.status for one in traded.obligation("T1").fails.all()] == fails


def test_a_currency_leg_follows_the_correction_until_it_is_paid(market):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"isin": DOLLAR, "currency": "KZT", "rate": 500, "valid_until": "2027-01-01"}
    market.send("currency_agreements", "M1", participant="B", agent="K", **terms)
    market.do("M1", "agree", by="K")
    if market.row("M1").waiting_on:
        market.do("M1", "approve")
    market.trade("T1", "A-H", "B-H", 10, 1, DOLLAR, buyer_currency="KZT")
    with refused("not_allowed", "currency leg"):
        correct(market, "T1/pay", amount=1)
    with refused("not_allowed", "through its agent"):
        correct(market, buyer_account="C-H")
    correct(market, quantity=4, settlement_date="2026-04-07")
    market.credit("B", 2000)
    market.at("04-07 12:00")
    assert (market.obligation("T1/pay").status, market.cash("K")) == ("settled", 2000)
    with refused("not_allowed", "has paid its agent"):
        correct(market, quantity=5)
    correct(market, seller_account="C-H")
    assert (market.obligation("T1").payer, market.obligation("T1").payee) == ("K", "C")


def test_a_fill_can_only_be_cancelled_which_opens_its_order_again(traded):
    traded.credit("B", 1000)
    traded.at("04-10 10:00")
    traded.price(100)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 1100}
    traded.send("fail_decisions", participant="A", **buy_in)
    traded.trade("FILL", "C-H", "X-CSD", 10, 100)
    traded.send("fills", obligation="T1", trade="FILL")
    traded.at("04-13 10:00")
    with refused("not_allowed", "order for T1"):
        correct(traded, "FILL", price=101)
    with refused("not_allowed", "buy-in"):
        correct(traded, "T1/replacement", cancel="yes")
    correct(traded, "FILL", cancel="yes")
    assert MarketOrder.objects.get().to_buy == 10


def test_what_cannot_be_corrected_is_refused_by_name(traded):
    traded.send("give_ups", "G1", obligation="T1", side="buyer", custodian="K", quantity=10)
    traded.do("G1", "accept", by="K")
    for code, saying, terms in (
        ("invalid", "at least one change", {}),
        ("invalid", "Either cancel", {"cancel": "yes", "price": 1}),
        ("invalid", "must differ", {"buyer_account": "A-H"}),
        ("not_allowed", "same as the current ones", {"price": 100}),
        ("not_allowed", "not a settlement day", {"settlement_date": "2026-04-11"}),
        ("too_late", "has passed", {"settlement_date": "2026-04-03"}),
        ("not_allowed", "taken this side up", {"buyer_account": "B-H"}),
        ("forbidden", "not permitted to send", {"price": 1, "by": "A"}),
    ):
        with refused(code, saying):
            correct(traded, **terms)
    traded.send("instructions", "I1", **rows.InstructionRow())
    traded.send("instructions", **rows.ReceiptRow())
    with refused("not_allowed", "only be cancelled"):
        correct(traded, "A/I1", quantity=99)
