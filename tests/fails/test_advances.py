"""An advance counts for the obligations that it can pay, and for no others."""

import pytest

from operations.audit.full_audit import faults
from settlement.models import FundingRecord
from tests.fails.test_fault import fails
from tests.fails.test_orders import buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide, facilitate
from tests.market import DOLLAR
from tests.repo.conftest import repo

pytestmark = pytest.mark.slow


def test_what_is_left_of_an_advance_covers_no_later_need(market):
    market.give("A-H", 200)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-07 10:00").trade("NEXT", "A-H", "B-H", 100, 15)
    facilitate(market.at("04-08 10:00"), "FA", 2500)
    assert facilitate(market.at("15:00"), "FB", 1500, "2026-04-09").status == "advanced"
    assert fails(market.at("04-09 11:30")) == []


def test_an_advance_is_cover_where_both_sides_were_at_fault(market):
    market.set(event_cap=600)
    market.trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at("04-08 10:00"), "FA", 1000)
    market.at("04-10 10:00").credit("B", 400)
    market.price(12)
    decide(market, "compensation")
    assert market.report("charges", "participant kind amount") == ["A compensation 212"]


def test_an_advance_pays_for_a_part(market):
    for account in ("A-H", "B-H"):
        market.granted("account_amendments", account=account, settles_in_part="yes")
    market.give("A-H", 60)
    market.trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at("04-08 10:00"), "FA", 1000)
    assert market.at("17:45").held("B-H") == 60


def test_an_advance_for_an_overdue_closing_leg_counts_at_the_funding_deadline(market):
    market.give("B-H", 11, DOLLAR)
    market.give("C-H", 1, DOLLAR)
    market.send("rates", currency="USD", rate=500)
    market.credit("A", 1000, "USD")
    terms = {"market": "aix", "isin": DOLLAR, "quantity": 10, "price": 100, "term_days": 1}
    repo(market.at("10:00"), seller_account="B-H", buyer_account="A-H", **terms)
    today = {"market": "other", "settlement_date": "2026-04-06"}
    market.trade("SPENT", "C-H", "B-H", 1, 1000, DOLLAR, **today)
    facilitate(market.at("04-08 10:00"), "FA", 1000, "2026-04-07", "USD")
    market.at("11:00")
    assert FundingRecord.objects.get(participant="B").shortfall_minor == 40


def test_an_advance_pays_for_a_replacement_that_the_calendar_moves(market, buy_in):  # noqa: F811
    market.at("11:40").granted("withdrawals", participant="B", currency="KZT", amount=1000)
    fill(market, "F1", 100, 12)
    facilitate(market.at("04-13 10:00"), "FA", 1000, "2026-04-14")
    market.send("calendar", date="2026-04-14", kind="closed")
    assert market.at("04-15 11:30").held("B-H") == 100


def test_an_advance_pays_for_a_trade_that_the_calendar_brings_forward(market):
    market.give("A-H", 100)
    market.at("04-09 10:00").trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at("04-10 10:00"), "FA", 1000, "2026-04-13")
    market.send("calendar", date="2026-04-11", kind="settlement")
    assert (market.at("04-11 11:30").held("B-H"), fails(market)) == (100, [])


def test_interest_runs_until_the_credit_that_repays_an_overdue_advance(market):
    market.set(late_interest_percent="36.5")
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at("04-08 10:00"), "FA", 1000)
    market.at("04-22 10:00").credit("B", 1000)
    assert market.report("charges", "kind amount") == ["facilitation 1000", "late_interest 1"]


@pytest.mark.parametrize("own", [0, 20_000])
def test_what_an_agent_refunds_of_an_advance_is_locked_again(market, own):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "valid_until": "2030-01-01"}
    market.send("currency_agreements", "AG", participant="B", rate=500, **terms)
    market.do("AG", "agree", by="K")
    market.do("AG", "approve")
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")
    if own:
        market.credit("B", own)
    facilitate(market.at("04-08 10:00"), "FA", 50_000 - own)
    market.give("C-H", 1)
    market.trade("OFF", "C-H", "B-H", 1, own + 1, market="other", settlement_date="2026-04-08")
    market.send("obligation_corrections", obligation="T1", cancel="yes", reason="Wrong")
    assert (market.held("B-H"), market.position("B", "KZT").locked) == (0, (50_000 - own) * 100)
    market.credit("B", 50_000)
    assert (market.position("B", "KZT").locked, faults()) == (0, [])
