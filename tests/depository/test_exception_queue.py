"""An item that fails goes to the exception queue, and does not stop the market."""

from unittest.mock import patch

import pytest

from cash.kinds.withdrawals import WithdrawalRequest
from core.models import AuditRecord
from depository.kinds.exception_queue import ExceptionItem
from depository.kinds.transfers import Transfer
from futures.models import Margin
from ledger.journal import post_covered
from operations.models import Step
from repo.kinds.deals import RepoDeal
from tests.market import BOND, SHARE, refused


def failing(kind, method, reference):
    """Makes one request fail after it has done its work, so that there is something to undo."""
    real = getattr(kind, method)

    def broken(request, *arguments, **more):
        real(request, *arguments, **more)
        if request.reference == reference:
            raise OverflowError("too large")

    return patch.object(kind, method, broken)


def aside():
    return ExceptionItem.in_status("pending")


@pytest.fixture
def one_aside(market):
    market.credit("A", 30)
    for reference in ("W1", "W2", "W3"):
        market.granted("withdrawals", reference, participant="A", currency="KZT", amount=10)
    with failing(WithdrawalRequest, "set_status", "W2"):
        market.at("11:40")
    return aside()[0].reference


def test_the_step_goes_on_with_the_others_and_staff_are_told(market, one_aside):
    assert [market.status(f"W{n}") for n in (1, 2, 3)] == ["completed", "approved", "completed"]
    assert market.cash("A") == 10
    assert (
        "Sent to the exception queue. Paying a withdrawal: W2. A figure is too large"
        in market.notices("CSD")
    )
    market.at("04-07 12:00")
    assert market.status("W2") == "approved" and len(aside()) == 1


def test_a_retry_needs_two_and_does_the_work_once_the_cause_is_gone(market, one_aside):
    with failing(WithdrawalRequest, "set_status", "W2"), refused("not_allowed", "retry failed"):
        market.do(one_aside, "retry")
    assert market.do(one_aside, "retry", by=market.person("operator")).status == "pending"
    market.do(one_aside, "countersign", by=market.person("operator"))
    assert (market.status("W2"), market.cash("A"), aside()) == ("completed", 0, [])


def test_cancelling_ends_the_item_and_frees_its_lock(market, one_aside):
    market.do(one_aside, "cancel")
    assert (market.status("W2"), market.locked("A", "KZT")) == ("cancelled", 0)


def test_a_waiting_item_that_fails_does_not_refuse_the_credit_that_wakes_it(market):
    market.send("transfers", "F1", isin=SHARE, quantity=1, from_account="A-H", to_account="A-O")
    with failing(Transfer, "executed", "F1"):
        market.give("A-H", 5)
    assert (market.held("A-H"), [one.item for one in aside()]) == (5, ["F1"])


def test_what_follows_one_settlement_cannot_undo_a_cycle(market):
    market.give("A-H", 20, BOND)
    market.credit("B", 5000)
    market.price(100, BOND)
    terms = {"isin": BOND, "seller_account": "A-H", "buyer_account": "B-H", "rate": 10}
    for reference in ("R1", "R2"):
        market.send("repos", reference, market="netting", term_days=7, quantity=10, **terms)
    with failing(RepoDeal, "set_status", "R1"):
        market.at("11:40")
    assert (market.held("B-H", BOND), market.status("R2")) == (20, "open")
    market.do(aside()[0].reference, "retry")
    assert market.status("R1") == "open"


def test_a_dividend_that_outgrows_the_books_goes_to_the_exception_queue_whole(market):
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("distributions", "D1", isin=SHARE, amount_per_unit=10**12, **days)
    market.give("A-H", 10**12)
    market.at("04-07 10:00")
    assert not Step.objects.exclude(failure="").exists()
    [item] = aside()
    assert "too large" in item.cause
    market.do(item.reference, "cancel")
    assert (market.status("D1"), market.cash("A")) == ("cancelled", 0)


def test_values_whose_product_is_too_large_are_refused_on_entry(market):
    market.give("A-H", 100_000)
    with refused("invalid", "last: The price"):
        market.price(10**12)
    terms = {"direction": "deliver", "account": "A-H", "counterparty": "B", "isin": SHARE}
    with refused("invalid", "amount: That gives a price"):
        market.send(
            "instructions", by="A", quantity=1, amount=10**14, settlement_date="2026-04-06", **terms
        )
    deal = {"series": "US-6.26", "price": "0.01", "seller": "A", "buyer": "B"}
    with refused("not_allowed", "maximum is 1,000,000"):
        market.send("futures_deals", quantity=10**12, **deal)
    market.send("futures_prices", series="US-6.26", price=480)
    with refused("invalid", "too large"):
        market.send("futures_trades", quantity=10**12, **deal)


def test_no_credit_can_overflow_a_balance(market):
    for _ in range(100):
        market.credit("A", 10**14)
    with refused("not_allowed", "would be too large"):
        market.credit("B", 1)


def test_a_retried_fixing_takes_the_holders_of_the_record_date(market):
    market.give("B-H", 10)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("distributions", "D1", isin=SHARE, amount_per_unit=3, **days)
    with patch("corporate.distributions._require_sane", side_effect=OverflowError):
        market.at("04-07 10:00")
    market.granted("transfers", isin=SHARE, quantity=10, from_account="B-H", to_account="C-H")
    assert market.held("C-H") == 10
    market.do(aside()[0].reference, "retry")
    market.at("04-08 10:00")
    assert (market.cash("B"), market.cash("C")) == (30, 0)


def test_a_retried_clearing_leaves_out_later_trades(market):
    terms = {"series": "US-6.26", "quantity": 1, "price": 480}
    market.send("futures_trades", seller="A", buyer="B", **terms)
    market.send("futures_prices", series="US-6.26", price=481)
    with patch("futures.clearing._mark_to_market", side_effect=OverflowError):
        market.at("04-07 10:00")
    market.send("futures_trades", seller="C", buyer="X", **terms)
    market.do(aside()[0].reference, "retry")
    assert set(Margin.objects.values_list("participant", flat=True)) == {"A", "B"}


@pytest.mark.parametrize("action", ["retry", "cancel"])
def test_an_item_that_was_ended_directly_leaves_nothing_to_do(market, one_aside, action):
    market.do("W2", "cancel", by="A")
    row = market.do(one_aside, action)
    assert (market.status("W2"), market.cash("A"), aside()) == ("cancelled", 10, [])
    note = AuditRecord.objects.filter(subject=row.subject).latest("pk").note
    assert "W2 has been dealt with since" in str(note)


@pytest.fixture
def five_trades(market):
    market.set(fail_fee_percent=1)
    market.give("A-H", 5)
    market.credit("B", 500)
    for number in range(1, 6):
        market.trade(f"T{number}", "A-H", "B-H", 1, 100)
    return market.at("04-08 10:00")


def unpostable(*references):
    def post(act, cause, kind, moves):
        post_covered(act, cause, kind, moves := list(moves))
        if any(move.reference in references for move in moves):
            raise OverflowError

    return patch("settlement.cycles.post_covered", post)


def test_a_cycle_settles_all_but_the_obligation_that_it_cannot_post(five_trades):
    market = five_trades
    with unpostable("T3"):
        market.at("12:40")
        [item] = aside()
        assert (item.item, market.held("B-H")) == ("T3", 4)
        with refused("not_allowed", "retry failed"):
            market.do(item.reference, "retry")
    assert not Step.objects.exclude(failure="").exists()
    assert market.report("charges", "kind") == []
    market.do(item.reference, "retry")
    assert market.at("13:00").obligation("T3").status == "settled"


@pytest.mark.parametrize("broken", ["posting", "search"])
def test_a_cycle_that_fails_as_a_whole_does_not_hold_up_the_day(five_trades, broken):
    market, where = five_trades, {"posting": "_settle", "search": "optimise"}[broken]
    with patch(f"settlement.cycles.{where}", side_effect=OverflowError):
        market.at("11:30")
    assert Step.objects.filter(name="main_cycle").latest("day").done_at
    assert market.held("B-H") == (5 if broken == "search" else 0)
    assert len(aside()) == (broken == "posting")
    assert market.at("12:00").held("B-H") == 5


def test_a_funding_deadline_is_not_made_up_from_later_balances(market):
    market.trade("T1", "A-H", "B-H", 1, 100)
    market.at("04-08 10:00")
    with patch("settlement.funding.main_needs", side_effect=OverflowError):
        market.at("11:00")
    market.at("11:01").credit("B", 100)
    with refused("not_allowed", "Balances have changed since"):
        market.do(aside()[0].reference, "retry")
