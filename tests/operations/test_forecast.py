from random import Random

import pytest

from core.messages import format_value
from core.money import Money
from ledger.models import Entry
from operations.forecast import forecasts, unsettled_reasons, what_if
from operations.models import ForecastNeed, ForecastRisk
from settlement.models import Obligation
from tests.market import BOND, SHARE


@pytest.fixture
def chain(market):
    """A is 40 short for B, who has sold them on to C."""
    market.give("A-H", 60)
    market.give("A-O", 500)
    market.credit("C", 2000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    return market


def why(market, reference, party):
    return unsettled_reasons.unsettled_reason(
        market.act(party), market.obligation(reference), party
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_forecast_just_before_a_cycle_equals_its_result(market, seed):
    random, rows = Random(seed), ["reference,isin,quantity,price,seller_account,buyer_account"]
    for party in "ABCX":
        market.credit(party, random.randint(1, 3000))
        market.give(f"{party}-H", random.randint(1, 150))
    for number in range(60):
        seller, buyer = random.sample("ABCX", 2)
        isin, quantity, price = (
            random.choice([SHARE, BOND]),
            random.randint(1, 90),
            random.randint(8, 12),
        )
        rows.append(f"T{number},{isin},{quantity},{price},{seller}-H,{buyer}-H")
    market.load("trades", "\n".join(rows))
    forecasts.refresh(market.at("04-08 11:00").now)
    predicted = set(ForecastRisk.objects.values_list("obligation__reference", flat=True))
    blamed = sorted(
        f"{r.obligation} {r.party}" for r in ForecastRisk.objects.filter(is_own_fault=True)
    )
    market.at("11:30")
    assert 0 < len(predicted) < 60
    assert predicted == set(
        Obligation.objects.filter(status="pending").values_list("reference", flat=True)
    )
    fails = market.report("fails", "obligation participant cause")
    assert blamed == [fail.rpartition(" ")[0] for fail in fails if not fail.endswith("knock_on")]


def test_each_side_is_told_why_and_learns_no_other_balance(chain, visit):
    forecasts.refresh(chain.at("04-08 12:00").now)
    own = why(chain, "T1", "A")
    assert str(own.sentence) == f"Deliver 40 more of {SHARE} to A-H by 17:30."
    assert (
        str(why(chain, "T1", "B").sentence)
        == "The seller is short of securities. You need do nothing."
    )
    assert "another has failed" in str(why(chain, "T2", "B").sentence)
    assert ForecastNeed.objects.get(holder="A-H").blocked_minor == 220_000

    broker = visit(chain.person("submitter", "A"))
    page = broker.get("/portal/deliver/", own.cure.query, follow=True)
    assert "lodgements" in page.request["PATH_INFO"]  # What A-O holds is its clients'.
    chain.load("accounts", "account,participant,type\nA-S,A,settlement")
    chain.give("A-S", 40)
    page = broker.get("/portal/deliver/", own.cure.query, follow=True)
    assert page.context["form"].initial["from_account"] == "A-S"
    broker.post(page.request["PATH_INFO"], page.context["form"].initial)
    forecasts.refresh(chain.now)
    assert not ForecastRisk.objects.exists()


def test_a_shortfall_that_is_carried_over_is_asked_for_once(market):
    market.give("A-H", 20)
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 10, 4)
    market.trade("T2", "A-H", "B-H", 10, 9)
    forecasts.refresh(market.at("04-08 10:00").now)
    assert list(
        ForecastNeed.objects.filter(shortfall__gt=0).values_list("holder", "shortfall")
    ) == [("B", 3000)]


def test_warnings_go_out_on_the_day_after_the_trade_and_before_the_deadline(chain):
    counts = []
    for moment in ("04-06 13:00", "04-07 12:00", "04-07 13:00", "04-08 09:59", "04-08 10:00"):
        forecasts.refresh(chain.at(moment).now)
        forecasts.warn_of_shortfalls(chain.now)
        counts.append(chain.notices("A").count("would make you fail"))
    assert counts == [0, 1, 1, 1, 2]
    assert "would make you fail" not in chain.notices("B")


def test_what_if_shows_who_is_hit_and_changes_nothing(chain):
    chain.give("A-H", 40)
    chain.trade("T3", "A-O", "X-H", 1, 5)
    entries = chain.at("04-08 10:00") and Entry.objects.count()
    figures, _note, hit, stopped, _started = what_if.compare(chain.act(), what_if.pays_nothing("C"))
    assert [str(row[0]) for row in stopped.rows] == ["T1", "T2"]
    assert [row[0] for row in hit.rows] == ["B", "C", "A"]
    assert format_value(figures.tiles[3].value) == "KZT\xa01,205.00"
    started = what_if.compare(chain.act(), what_if.credit_arrives("X", Money(500, "KZT")))[-1]
    assert [str(row[0]) for row in started.rows] == ["T3"]
    assert Entry.objects.count() == entries
