from decimal import Decimal

import pytest

from depository.models import Participant
from tests.market import BOND, DOLLAR, SHARE, refused


def off_market(market, reference, quantity, price, seller="A-H", buyer="B-H", **more):
    today = {"market": "other", "settlement_date": market.now.date()}
    market.trade(reference, seller, buyer, quantity, price, **today | more)


def instruct(market, reference, direction, **changes):
    account, counterparty = ("A-H", "B") if direction == "deliver" else ("B-H", "A")
    fields = {
        "isin": SHARE,
        "quantity": 10,
        "amount": 100,
        "settlement_date": "2026-04-06",
    } | changes
    return market.send(
        "instructions",
        reference,
        direction=direction,
        account=account,
        counterparty=counterparty,
        **fields,
    )


def test_gross_obligations_settle_oldest_first_and_block_no_other(market):
    market.give("A-H", 100)
    for reference, price in (("LARGE", 500), ("OLD", 10), ("NEW", 10)):
        off_market(market, reference, 1, price)
    market.credit("B", 15)
    assert market.report("obligations", "obligation settled_in") == ["LARGE", "NEW", "OLD gross"]
    market.at("17:30").credit("B", 5)
    assert market.obligation("NEW").status == "pending"
    assert market.at("04-07 09:00").obligation("NEW").status == "settled"
    market.at("04-09 10:00").send("trade_cancellations", obligation="LARGE")
    assert not market.report("fails", "obligation")


def test_before_the_main_cycle_gross_uses_only_cash_beyond_the_net_need(market):
    market.trade("NET", "C-H", "B-H", 1, 80)
    market.give("A-H", 2)
    market.at("04-08 09:30").credit("B", 100)
    off_market(market, "FITS", 1, 20)
    off_market(market, "WAITS", 1, 1)
    assert (market.obligation("FITS").status, market.obligation("WAITS").status) == (
        "settled",
        "pending",
    )
    assert market.at("11:30").obligation("WAITS").status == "settled"


def test_a_gross_obligation_settles_as_soon_as_the_net_need_falls(market):
    market.trade("NET", "C-H", "B-H", 1, 100)
    market.give("A-H", 1)
    market.give("B-H", 100, BOND)
    market.at("04-08 09:30").credit("B", 100)
    market.price(10, BOND)
    off_market(market, "WAITS", 1, 50)
    assert market.obligation("WAITS").status == "pending"
    sale = {"isin": BOND, "seller_account": "B-H", "buyer_account": "X-H", "quantity": 100}
    market.send("repos", market="netting", term_days=1, rate=10, **sale)
    assert market.obligation("WAITS").status == "settled"


def test_only_an_approved_uploader_sends_primary_trades_against_payment_or_free(market):
    market.give("A-H", 5)
    primary = {"by": "A", "market": "primary", "free_of_payment": "yes"}
    with refused("forbidden", "uploader"):
        market.trade("T1", "A-H", "B-H", 5, 10, **primary)
    market.granted("approvals", participant="A", approval="uploader")
    days = {"first_day": "2026-04-06", "last_day": "2026-04-06"}
    market.send(
        "offerings",
        isin=SHARE,
        uploader="A",
        seller_account="A-H",
        participants="B",
        price=10,
        **days,
    )
    with refused("forbidden"):
        market.trade("T1", "A-H", "B-H", 5, 10, by="A")
    market.trade("T1", "A-H", "B-H", 5, 10, **primary)
    assert market.at("04-08 09:00").report("obligations", "obligation amount settled_in") == [
        "A/T1 0 gross"
    ]


def test_instructions_match_and_a_near_miss_names_the_field(market):
    market.give("A-H", 10)
    market.credit("B", 100)
    instruct(market, "D1", "deliver", hold="yes")
    assert "D1: unmatched" in market.notices("B")
    instruct(market, "R1", "receive", quantity=11)
    assert "only in “Quantity”: 11 against 10" in market.notices("B")
    assert instruct(market, "R2", "receive").status == "matched"
    assert market.held("B-H") == 0
    market.do("D1", "release", by="A")
    assert [market.status(one) for one in ("D1", "R1", "R2")] == ["settled", "unmatched", "settled"]


def test_a_matched_instruction_is_cancelled_only_by_both(market):
    instruct(market, "D1", "deliver")
    instruct(market, "R1", "receive")
    assert market.do("D1", "cancel", by="A").status == "matched"
    with refused("forbidden"):
        market.do("R1", "cancel", by="A")
    market.do("R1", "cancel", by="B")
    assert (market.status("D1"), market.status("R1"), market.obligation("A/D1").status) == (
        "cancelled",
    ) * 3


def test_a_give_up_is_checked_and_cannot_be_offered_twice(market):
    market.trade("T1", "A-H", "B-H", 3, "0.333333")
    offer = {"obligation": "T1", "side": "seller", "custodian": "K"}
    with refused("forbidden"):
        market.send("give_ups", by="B", quantity=1, **offer)
    with refused("not_allowed", "custodian"):
        market.send("give_ups", quantity=1, **offer | {"custodian": "C"})
    market.send("give_ups", "G1", quantity=2, **offer)
    with refused("not_allowed", "maximum is 1"):
        market.send("give_ups", quantity=2, **offer)
    with refused("forbidden"):
        market.do("G1", "accept", by="K", account="A-O")
    market.do("G1", "accept", by="K")
    assert market.report("obligations", "obligation seller amount") == ["T1 A 0.33", "T1/G1 K 0.67"]
    market.send("trade_cancellations", obligation="T1")
    assert market.report("obligations", "status") == ["cancelled"] * 2


def test_the_obligations_report_can_be_challenged_until_four_on_the_next_day(market):
    challenge = {"participant": "A", "trade_date": "2026-04-06", "grounds": "One is missing."}
    market.at("04-07 15:59").send("challenges", "CH", **challenge)
    with refused("too_late", "5.2.13"):
        market.at("16:00").send("challenges", **challenge)
    assert market.do("CH", "approve", answer="It will be sent.").status == "upheld"


@pytest.fixture
def converting(market):
    """B settles its dollar trades in tenge through agent C, at 500."""
    Participant.objects.filter(pk="C").update(roles=["member", "agent"])
    terms = {
        "participant": "B",
        "agent": "C",
        "isin": DOLLAR,
        "currency": "KZT",
        "rate": 500,
        "valid_until": "2026-12-31",
    }
    with refused("not_allowed", "5.1.5"):
        market.send("currency_agreements", **terms)
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    market.send("currency_agreements", "CA", **terms)
    market.do("CA", "agree", by="C")
    market.do("CA", "approve")
    market.give("A-H", 10, DOLLAR)
    return market


@pytest.mark.parametrize(("payers", "fails"), [("BC", []), ("C", ["B cash"]), ("B", ["C cash"])])
def test_a_buyer_pays_its_agent_first_and_whoever_is_short_is_at_fault(converting, payers, fails):
    converting.trade("T1", "A-H", "B-H", 10, 2, DOLLAR, buyer_currency="KZT")
    for payer in payers:
        converting.credit(payer, *{"B": (10_000, "KZT"), "C": (20, "USD")}[payer])
    converting.at("04-08 11:30")
    assert converting.report("fails", "participant cause") == fails
    assert converting.cash("A", "USD") == (0 if fails else 20)
    assert ("need KZT 10,000.00" in converting.notices("B")) == ("B" not in payers)


def test_a_sellers_proceeds_go_through_its_agent(converting):
    converting.give("B-H", 10, DOLLAR)
    converting.trade("T1", "B-H", "A-H", 10, 2, DOLLAR, seller_currency="KZT")
    converting.credit("A", 20, "USD")
    converting.credit("C", 10_000)
    assert converting.at("04-08 11:00").cash("B") == 0
    assert (converting.at("11:30").cash("B"), converting.cash("C", "USD")) == (10_000, 20)


def test_a_give_up_inherits_the_alternative_currency(converting):
    with refused("not_allowed", "agreement"):
        converting.trade("T0", "B-H", "A-H", 1, 1, DOLLAR, buyer_currency="KZT")
    converting.trade("T1", "A-H", "B-H", 10, 2, DOLLAR, buyer_currency="KZT")
    converting.send("give_ups", "G1", obligation="T1", side="buyer", custodian="K", quantity=4)
    converting.do("G1", "accept", by="K")
    assert converting.report("obligations", "obligation buyer currency amount") == [
        "T1 B USD 12",
        "T1/G1 K USD 8",
        "T1/G1/pay K KZT 4000",
        "T1/pay B KZT 6000",
    ]


def test_the_agent_gives_back_what_was_paid_for_a_cancelled_trade(converting):
    converting.trade("T1", "A-H", "B-H", 11, 2, DOLLAR, buyer_currency="KZT")
    converting.credit("B", 11_000)
    converting.credit("C", 22, "USD")
    converting.at("04-09 17:45").send("fail_decisions", participant="A", method="cancel")
    assert converting.at("04-10 09:00").cash("B") == Decimal(11_000)
