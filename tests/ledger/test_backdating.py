"""Nothing is backdated into what is finished."""

import pytest

from core.actors import CSD
from core.parameters import PARAMETERS
from depository import statements
from depository.models import Participant
from tests.market import SHARE, refused


@pytest.fixture
def running(market):
    """A trade has settled on Wednesday 8 April, which is today."""
    market.send("holdings", account="A-H", isin=SHARE, quantity=2000)
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 10, 10)
    return market.at("04-08 12:00")


def statement(market, day):
    day = market.moment(f"{day} 00:00").date()
    return statements.participant_document(Participant.objects.get(pk="B"), day, day)


def test_no_opening_balance_joins_a_running_market(running):
    with refused("not_allowed", "Use a lodgement"):
        running.send("holdings", account="C-H", isin=SHARE, quantity=5_000_000)
    rows = [{"account": one, "isin": SHARE, "quantity": 10} for one in ("B-H", "C-H")]
    tally = running.take("holdings", rows, CSD)
    assert (tally.repeats, len(tally.refused), running.held("C-H")) == (1, 1, 0)


@pytest.mark.parametrize("business", ["dividend", "fail"])
def test_a_market_may_run_though_no_securities_have_moved(market, business):
    market.send("holdings", account="A-H", isin=SHARE, quantity=2000)
    if business == "dividend":
        days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
        market.granted("distributions", isin=SHARE, amount_per_unit=1, **days)
    else:
        market.trade("T1", "B-H", "C-H", 5000, 1)
    market.credit("A", 1)
    market.send("holdings", account="A-O", isin=SHARE, quantity=1)
    with refused("not_allowed", "Use a lodgement"):
        market.at("04-08 10:00").send("holdings", account="B-H", isin=SHARE, quantity=5000)


def test_nor_does_one_that_was_entered_earlier_and_is_signed_late(market):
    market.send("holdings", account="A-H", isin=SHARE, quantity=10)
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.send("holdings", "H", market.person("operator"), account="C-H", isin=SHARE, quantity=5)
    with refused("not_allowed", "Use a lodgement"):
        market.at("04-08 12:00").do("H", "countersign", market.person("supervisor"))


def test_a_day_that_is_over_or_has_settled_stays_as_it_was(running):
    with refused("not_allowed", "settled today"):
        running.send("calendar", date="2026-04-08", kind="closed")
    running.at("04-13 18:00")
    for day, kind in (("08", "closed"), ("07", "business"), ("11", "settlement"), ("13", "closed")):
        with refused("not_allowed", "has passed"):
            running.send("calendar", date=f"2026-04-{day}", kind=kind)
    # These contradict nothing: one is so already, and the other is from before the books began.
    running.send("calendar", date="2026-04-11", kind="closed")
    running.send("calendar", date="2026-03-03", kind="closed")


def test_a_figure_changes_only_from_today_on(market):
    figure = {"name": "late_interest_percent", "from_": "2026-04-01"}
    market.credit("B", 1)
    market.send("parameters", value=5, **figure)
    market.at("04-07 10:00").send("parameters", value=5, **figure)
    with refused("not_allowed", "only from today"):
        market.send("parameters", value=50, **figure)
    market.send("parameters", name=figure["name"], value=7, from_="2026-04-07")
    days = (market.moment(f"04-0{day} 10:00").date() for day in (6, 7))
    assert [PARAMETERS[figure["name"]].on(day) for day in days] == [5, 7]


def test_what_is_posted_after_a_close_is_in_the_next_business_days_statement(running):
    issued = statement(running.at("04-10 18:00"), "04-10")
    running.at("19:00").credit("B", 7)
    running.at("04-11 12:00").credit("B", 20)
    assert statement(running.at("04-13 18:00"), "04-10") == issued
    _facts, holdings, movements = statement(running, "04-13").blocks
    assert [row[5].minor for row in movements.rows] == [700, 2000]
    assert [(row[2].minor, row[3].minor) for row in holdings.rows if row[1] == "KZT"] == [(0, 2700)]
