import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from core.documents import Facts, Table
from depository.models import Participant, Request
from fails import guarantee
from fails.exposure import Exposure
from fails.kinds.decision_sets import FailDecisionSet
from fails.kinds.decisions import FailDecision
from fails.models import Fail
from operations.previews import forms
from tests.corporate.test_bonds import COUPON, issue
from tests.factories import TradeRow
from tests.market import BOND, refused

SET = "T1 buy_in X-CSD 1500; T2 compensation 10; 'T 3' close_out X-CSD; T5 cancel"


@pytest.fixture
def failing(market):
    """A has failed four deliveries and a payment, and the guarantee will not stretch to all."""
    market.set(event_cap=3000, annual_cap=4000)
    market.credit("B", 9000)
    market.credit("C", 9000)
    market.give("C-H", 50, BOND)
    for reference, buyer in (("T1", "B-H"), ("T2", "B-H"), ("T4", "C-H"), ("T5", "C-H")):
        market.trade(reference, "A-H", buyer, 100, 10)
    market.trade("T 3", "C-H", "A-H", 50, 10, BOND)
    market.at("04-09 17:45")
    market.price(20)
    market.price(8, BOND)
    return market


def decide(market, decisions, reference=None, **more):
    return market.send("decision_sets", reference, participant="A", decisions=decisions, **more)


def statuses():
    return {fail.obligation.reference: fail.status for fail in Fail.objects.all()}


def assert_booked_as_previewed(market, **texts):
    texts |= {"participant": "A"}
    with CaptureQueriesContext(connection) as queries:
        shown = forms.preview(
            market.act().actor, market.now, FailDecisionSet, texts | {"reference": "P"}
        )
    blocks = shown.context
    assert all("advisory" not in q["sql"] for q in queries)
    effects = next(block for block in blocks if isinstance(block, Table)).rows
    figures = [money.minor for _, money in next(b for b in blocks if isinstance(b, Facts)).pairs]
    before = {row[0]: market.cash(row[0]) for row in effects}
    market.send("decision_sets", **texts)
    paid = {row[0]: row[3].minor for row in effects}
    assert {party: (market.cash(party) - was) * 100 for party, was in before.items()} == paid
    act = market.act()
    assert shown.guarantee[1] == guarantee.available_minor(act.day)
    assert figures[2] == guarantee.headroom(guarantee.event_for(act, "A"))
    return paid


def test_a_set_is_booked_as_its_preview_said_which_takes_no_lock(failing):
    paid = assert_booked_as_previewed(failing, decisions=SET, others="compensation")
    # The orders leave 1,000, for claims of 1,222 and 1,020.
    assert paid == {"B": 54505, "C": 45495}
    assert statuses() == {
        "T1": "bought_in",
        "T2": "compensated",
        "T 3": "closed_out",
        "T4": "compensated",
        "T5": "cancelled",
    }
    recalls = "T1 compensation\n'T 3' cancel"
    assert assert_booked_as_previewed(failing, decisions=recalls) == {"B": 102000, "C": 0}
    assert failing.cash("X") == 0


def test_one_bad_decision_refuses_the_set_and_is_named(failing):
    for decisions, code, saying in (
        ("T2 cancel; T9 cancel", "unknown", "T9: Obligation"),
        ("T2 cancel; T2 compensation", "invalid", "T2: This obligation is listed twice"),
        ("T2 cancel; T1 buy_in X-CSD", "invalid", "T1: Advance to the broker"),
        ("T2 cancel; T1 cancel 5", "invalid", "not expected here"),
        ("T2 cancel; T1", "invalid", "T1: A value is required"),
        ("T2 cancel; 'T1 cancel", "invalid", "not closed"),
        ("T2 cancel; T1 compensation 11", "not_allowed", "maximum is 10"),
        ("T2 cancel; T1 buy_in B-H 10", "not_allowed", "not be a party"),
        ("T1 buy_in X-CSD 2000; T2 buy_in X-CSD 1001", "insufficient", "exceeds"),
        (";", "invalid", "at least one"),
    ):
        with refused(code, saying):
            decide(failing, decisions)
    assert set(statuses().values()) == {"escalated"}


def test_each_signer_of_a_set_is_held_to_the_figures_that_were_shown(failing, visit):
    first, second = failing.person("operator"), failing.person("operator")
    client, number = visit(first), Fail.objects.get(obligation__reference="T2").pk
    form = {
        "reference": "S1",
        "fail": number,
        f"obligation_{number}": "T2",
        f"method_{number}": "compensation",
    }

    def post(**more):
        return client.post("/admin/participants/A/decisions/", form | more)

    seen = post().context["seen"]
    failing.price(21)
    stale = post(send="", seen=seen)
    assert "changed since your preview" in stale.text
    assert not Request.objects.filter(reference="S1").exists()
    assert post(send="", seen=stale.context["seen"]).status_code == 302
    with refused("forbidden"):
        failing.do("S1", "countersign", by=first)
    failing.price(22)
    with refused("not_allowed", "figures have changed"):
        failing.do("S1", "countersign", by=second)
    failing.price(21)
    assert failing.do("S1", "countersign", by=second).status == "completed"
    assert statuses()["T2"] == "compensated"


def test_the_page_estimates_what_compensation_then_comes_to_in_the_same_few_queries(failing, visit):
    client = visit(failing.person("auditor"))

    def queries():
        with CaptureQueriesContext(connection) as made:
            assert client.get("/admin/participants/A/open/").status_code == 200
        return len(made)

    queries()
    few = queries()
    failing.take("trades", [TradeRow(seller_account="A-H", buyer_account="B-H") for _ in range(60)])
    assert queries() == few
    for form in ("pdf", "xlsx"):
        assert client.get(f"/admin/participants/A/open/?format={form}").status_code == 200
    stakes = Exposure(failing.act(), "A")
    assert [one.obligations for one in stakes.everything] == [62, 3]
    decide(failing, "", others="compensation", adjustment=10)
    for one in stakes.failed:
        own = [fail for fail in Fail.objects.all() if fail.injured == one.party]
        assert one.most_minor == sum(fail.compensation_minor for fail in own)
    assert [one.compensation_minor for one in stakes.failed] == [204000, 214400]


def test_a_default_values_a_bond_on_its_nominal_as_a_decision_does(market):
    issue(market).credit("C", 200_000)
    market.trade("T1", "B-H", "C-H", 100, 100, COUPON)
    market.at("04-09 17:45").price(105, COUPON)
    [stake] = Exposure(market.act(), "B").failed
    market.send("fail_decisions", participant="B", method="compensation")
    assert stake.compensation_minor == Fail.objects.get().compensation_minor == 605_000


def test_a_close_out_leaves_available_what_its_form_said(failing):
    texts = {"participant": "A", "method": "close_out", "obligation": "T 3"}
    texts |= {"broker_account": "X-CSD", "reference": "E1"}
    failing.set(annual_cap=3000)
    shown = forms.preview(failing.act().actor, failing.now, FailDecision, texts)
    failing.send("fail_decisions", **texts)
    assert shown.guarantee[1] == guarantee.available_minor(failing.now.date()) == 300_000


def test_a_default_suspends_until_it_is_lifted_and_the_market_is_told(market):
    def status(code):
        return Participant.objects.get(pk=code).status

    market.send("defaults", "D1", participant="A", reason="Insolvent")
    assert status("A") == "suspended"
    assert "is declared in default" in market.notices("B")
    assert "Insolvent" not in market.notices("B")
    with refused("not_allowed", "already in default"):
        market.send("defaults", participant="A", reason="Again")
    with refused("not_allowed", "Lift the default first"):
        market.send("participant_statuses", participant="A", status="active", reason="Paid")
    market.do("D1", "lift", by=market.person("operator"), reason="Paid")
    assert status("A") == "suspended"
    market.do("D1", "countersign", by=market.person("supervisor"))
    assert (status("A"), market.status("D1")) == ("active", "lifted")

    market.send("participant_statuses", participant="B", status="suspended", reason="Late")
    market.send("defaults", "D2", participant="B", reason="Insolvent")
    market.do("D2", "lift")
    assert status("B") == "suspended"
    market.send("defaults", "D3", participant="B", reason="Insolvent")
    market.send("participant_statuses", participant="B", status="terminated", reason="Wound up")
    assert market.status("D3") == "terminated"
