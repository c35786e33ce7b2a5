"""Statements and corporate actions as MT messages."""

from decimal import Decimal

import mt940
import pytest

from depository.models import DeliveryFailure
from gateway.models import Dispatch
from tests.gateway.mt import (
    choose,
    collect,
    instruction,
    linked,
    refusals,
    request,
    statuses,
    take,
    wrapped,
)
from tests.market import BOND, SHARE


@pytest.fixture(autouse=True)
def nothing_is_stuck(market):
    yield
    assert not DeliveryFailure.objects.exists()


def cash_request(reference, *pairs):
    return wrapped(920, f":20:{reference}\n" + "".join(f":12:{n}\n:25:{a}\n" for n, a in pairs))


def test_the_close_brings_holdings_postings_what_is_pending_and_cash(market):
    choose(market, "B")
    market.give("A-H", 10)
    market.credit("B", 250)
    take(market, "A", instruction(543, "D1"))
    take(market, "B", instruction(541, "R1"), instruction(541, "R2", quantity="UNIT/3,"))
    market.trade("T1", "A-H", "B-H", 1, 5)
    held, posted, pending, cash = (
        one.values for one in collect(market.at("23:00"), "B", 535, 536, 537, 950)
    )
    assert [(one["security"].isin, one["balance"]) for one in held["items"]] == [
        (SHARE, ("UNIT", 10))
    ]
    [moved] = posted["items"][0]["transactions"]
    assert (linked(moved), moved["direction"], moved["amount"]) == ("R1", "RECE", ("KZT", 100))
    assert {linked(one): statuses(one)[-1] for one in pending["items"]} == {
        "R2": "MTCH NMAT CMIS",
        "T1": "SETT PEND FUTU",
    }
    assert [(one.amount, one.code) for one in cash["movements"]] == [(250, "NTRF"), (-100, "NSEC")]
    assert (cash["account"], cash["closing"].money) == ("B/KZT", ("KZT", 150))


def test_a_statement_is_sent_on_request_whatever_standard_was_chosen(market):
    market.give("A-H", 10)
    market.at("04-07 10:00").give("A-H", 5)
    asked = [
        request("S1", 535, "A-H", ":98A::STAT//20260406"),
        request("S2", 536, "A-H", ":69A::STAT//20260406/20260407"),
        request("S3", 537, "A-O"),
    ]
    assert take(market, "A", *asked, asked[0]).repeats == 1
    held, posted, pending = (one.values for one in collect(market, "A"))
    assert (linked(held), held["items"][0]["balance"]) == ("S1", ("UNIT", 10))
    assert [one["quantity"].number for one in posted["items"][0]["transactions"]] == [10, 5]
    assert (linked(pending), pending["has_items"]) == ("S3", "N")


def test_a_request_for_anothers_statement_or_an_impossible_one_is_refused(market):
    found = refusals(
        market,
        "A",
        request("S1", 535, "B-H"),
        request("S2", 586, "A-H"),
        request("S3", 535, "A-H", ":98A::STAT//20260407"),
        cash_request("S4", (950, "B/KZT")),
        cash_request("S5", (950, "A/KZT"), (942, "A/KZT")),
    )
    assert [one.partition(":")[0] for one in found] == [
        "unknown account",
        "invalid statement",
        "invalid to",
        "unknown 25",
        "invalid statement",
    ]
    assert collect(market, "A") == []


def test_long_statements_come_in_numbered_pages_that_another_reader_adds_up(market):
    market.give("A-H", 100)
    market.load(
        "cash_credits",
        "reference,participant,currency,amount\n"
        + "\n".join(f"Платёж {n},A,KZT,{n}.05" for n in range(1, 81)),
    )
    market.load(
        "transfers",
        "reference,from_account,to_account,isin,quantity\n"
        + "\n".join(f"T{n},A-H,A-O,{SHARE},1" for n in range(60)),
        by="A",
    )
    take(market, "A", request("S1", 536, "A-O"), cash_request("S2", (950, "A/KZT"), (940, "A")))
    pages = [one.values for one in collect(market, "A", 536)]
    assert [page["page"] for page in pages] == ["1/MORE", "2/MORE", "3/LAST"]
    assert [linked(t) for page in pages for t in page["items"][0]["transactions"]] == [
        f"T{n}" for n in range(60)
    ]
    for number in ("940", "950"):
        balance, texts = Decimal(0), Dispatch.objects.get(type=number).text.split("$")
        for text in texts:
            page = mt940.parse(text)
            opening, closing = (
                next(one for name, one in page.data.items() if name.endswith(f"{end}_balance"))
                for end in ("opening", "closing")
            )
            assert opening.amount.amount == balance and len(text) < 2000
            balance += sum(one.data["amount"].amount for one in page)
            assert closing.amount.amount == balance
        assert len(texts) > 1 and balance == market.cash("A") == 3244


def test_a_dividend_is_announced_fixed_by_account_and_confirmed(market):
    choose(market, "A", "B")
    market.give("A-H", 10)
    market.give("A-O", 3)
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-08"}
    market.send("distributions", "DIV", isin=SHARE, amount_per_unit="1.005", **dates)
    [news] = (one.values for one in collect(market, "B"))
    assert (news["function"], news["event_type"], news["cash"][0]["rate"]) == (
        "NEWM",
        "DVCA",
        ("GRSS", ("KZT", Decimal("1.005"))),
    )
    collect(market, "A")
    fixed = [one.values for one in collect(market.at("04-07 10:00"), "A", 564)]
    shares = [("A-H", ("KZT", Decimal("10.05"))), ("A-O", ("KZT", Decimal("3.01")))]
    assert [(one["account"], one["cash"][0]["amount"]) for one in fixed] == shares
    market.do("DIV", "approve")
    paid = [one.values for one in collect(market.at("04-08 10:00"), "A", 566)]
    assert [(one["account"], one["cash"][0]["amount"]) for one in paid] == shares
    assert collect(market, "B", 566) == []


def test_everyone_who_heard_of_an_event_hears_that_it_is_cancelled(market):
    choose(market, "B")
    market.send(
        "redemptions",
        "RED",
        isin=BOND,
        amount_per_unit=100,
        record_date="2026-04-08",
        payment_date="2026-04-09",
    )
    [news] = collect(market, "B")
    market.do("RED", "cancel", reason="Withdrawn")
    [end] = (one.values for one in collect(market, "B"))
    assert (end["function"], end["event_type"], linked(end, "PREV")) == (
        "CANC",
        "REDM",
        news.reference,
    )
    assert "It is now cancelled" in market.notices("C")


def test_a_reverse_split_is_confirmed_with_both_quantities_and_its_cash(market):
    choose(market, "A")
    market.give("A-H", 7)
    market.granted(
        "reorganisations",
        "S",
        isin=SHARE,
        record_date="2026-04-06",
        new_units=1,
        old_units=2,
        cash_per_unit=30,
    )
    [news] = (one.values for one in collect(market, "A"))
    assert (news["event_type"], news["securities"][1]["ratio"]) == ("SPLR", (1, 2))
    [done] = (one.values for one in collect(market.at("04-07 10:00"), "A", 566))
    assert [(one["direction"], one["quantity"].number) for one in done["securities"]] == [
        ("DEBT", 7),
        ("CRED", 3),
    ]
    assert done["cash"][0]["amount"] == ("KZT", 15)
