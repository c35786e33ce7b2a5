"""The MT and the XML message for one event agree, and say what the books say."""

from datetime import date
from decimal import Decimal

import pytest

from gateway import xml
from gateway.iso20022 import outbound
from gateway.models import Dispatch
from settlement.models import Obligation
from tests.gateway import test_iso15022
from tests.gateway.both_standards import said_in_mt, said_in_xml
from tests.gateway.mt import cancellation, collect, instruction, linked, statuses, take, upload
from tests.gateway.test_iso15022 import DELIVERY, RECEIPT
from tests.gateway.test_iso15022_reports import cash_request
from tests.gateway.test_iso20022 import assert_valid, instruct, receive
from tests.gateway.test_iso20022_reading import message
from tests.market import BOND, SHARE, SHARED, refused

swift = test_iso15022.swift
A, B, YEN = "AAAAKZ22", "BBBBKZ22", "KZX000000088"
DAYS = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}


def parsed(rendered):
    if SHARED.exists():
        assert_valid(rendered[1])
    return xml.parse(rendered[1])


def agreed(market, party, one):
    """What the MT says, once the XML for the same instruction or obligation says the same."""
    said, act = said_in_mt(one.values, one.type), market.act(party)
    if said.obligation:
        obligation = Obligation.objects.get(pk=said.obligation)
        rendered = outbound.obligation_advice(act, obligation, party)
    else:
        rendered = outbound.instruction_advice(act, market.request(said.reference))
    assert said_in_xml(parsed(rendered)) == said
    return said


def posted(market, party, account):
    """The day's postings, on which the MT536 and the semt.017 agree."""
    sent = [one.values for one in collect(market.at("23:00"), party, 536)]
    page = [one for one in sent if one["account"] == account][-1]
    said = [said_in_mt(one) for item in page["items"] for one in item["transactions"]]
    report = parsed(outbound.postings(account, market.now.date()))
    assert [said_in_xml(one) for one in report.iter("Tx")] == said
    return said


@pytest.fixture
def bond(swift):
    swift.send("product_changes", isin=BOND, nominal=1000)
    swift.give("A-H", 10, BOND)
    return swift


def test_an_instruction_keeps_its_own_reference_and_type_from_status_to_statement(bond):
    terms = {"isin": BOND, "quantity": "FAMT/10000,"}
    take(bond, "A", instruction(543, "D1", **terms).replace("SETR//TRAD", "SETR//COLO"))
    bond.do("D1", "hold", by="A")
    unmatched = agreed(bond, "A", collect(bond, "A")[-1])
    assert unmatched.statuses == [("PACK",), ("NMAT", "CMIS"), ("PEND", "PREA")]
    [alleged] = (one.values for one in collect(bond, "B"))
    assert (alleged["direction"], alleged["transaction_type"]) == ("DELI", "COLO")

    bond.credit("B", 100)
    changes = (SHARE, BOND), (">TRAD<", ">COLI<")
    receive(bond, "B", message("R1", *changes, movement="RECE").encode())
    assert agreed(bond, "B", collect(bond, "B")[-1]).statuses[-1] == ("PEND", "PRCY")
    bond.do("D1", "release", by="A")
    given, got = (agreed(bond, party, collect(bond, party)[-1]) for party in "AB")
    assert given[2:9] == ("DELI", "APMT", "COLO", ("FAMT", 10000), ("KZT", 100), A, B)
    assert got[2:9] == ("RECE", "APMT", "COLI", ("FAMT", 10000), ("KZT", -100), A, B)
    assert (given.reference, got.reference) == ("D1", "R1")
    assert posted(bond, "B", "B-H") == [got]

    held = parsed(outbound.holdings("B-H", bond.now.date()))
    paths = ("AggtBal//FaceAmt", "SfkpgAcct/Nm", "Frqcy/Cd")
    name = bond.request("R1").account.participant.name
    assert [xml.text(held, f".//{path}") for path in paths] == ["10000", name, "DAIL"]


@pytest.mark.parametrize(("price", "received"), [(99, -100), (101, 100), (100, 0)])
def test_a_trade_in_a_redeemed_bond_is_confirmed_with_who_pays(bond, price, received):
    bond.credit("B", 20_000)
    bond.trade("T1", "A-H", "B-H", 10, price, BOND)
    bond.granted("redemptions", isin=BOND, amount_per_unit=1000, **DAYS)
    [pending] = collect(bond.at("04-07 23:00"), "A", 537)[-1].values["items"]
    assert said_in_mt(pending).cash == (("KZT", received) if received else None)
    bond.at("04-08 23:00")
    for party, cash in (("A", received), ("B", -received)):
        [done] = collect(bond, party, 544, 545, 546, 547)
        said = agreed(bond, party, done)
        assert (said.quantity, said.cash) == (("FAMT", 0), ("KZT", cash) if cash else None)
    assert (bond.cash("A"), bond.cash("B")) == (10_000 + received, 20_000 - received)


def test_the_lender_of_cash_is_told_of_a_reverse_repo(swift):
    swift.give("A-H", 10)
    swift.credit("B", 1000)
    swift.price(100)
    accounts = {"seller_account": "A-H", "buyer_account": "B-H"}
    terms = {"quantity": 10, "rate": 12, "term_days": 14, "coefficient": -10, "risk_level": 3}
    swift.send("repos", "R1", market="direct", isin=SHARE, **accounts, **terms)
    swift.at("18:00")
    said = [agreed(swift, party, *collect(swift, party, 545, 547)) for party in "AB"]
    assert [one.type for one in said] == ["REPU", "RVPO"]


def test_a_part_is_marked_and_goes_by_its_trades_reference(swift):
    for account in ("A-H", "B-H"):
        swift.granted("account_amendments", account=account, settles_in_part="yes")
    swift.give("A-H", 4)
    swift.credit("B", 100)
    swift.trade("T1", "A-H", "B-H", 10, 10)
    said = agreed(swift, "B", *collect(swift.at("04-08 18:00"), "B", 545))
    assert (said.reference, said.parts) == ("T1", ("PAIN", None, ("UNIT", 6)))
    assert posted(swift, "A", "A-H")[-1][:2] == said[:2]


def test_a_split_is_a_corporate_action_and_anothers_transfer_has_no_reference_of_ours(swift):
    swift.give("A-H", 10)
    swift.at("10:00").granted(
        "transfers", "GIFT", isin=SHARE, quantity=4, from_account="A-H", to_account="B-H"
    )
    assert posted(swift, "A", "A-H")[-1].reference == "GIFT"
    assert [one.reference for one in posted(swift, "B", "B-H")] == ["NONREF"]
    terms = {"record_date": "2026-04-07", "new_units": 2, "old_units": 1}
    swift.at("04-07 10:00").granted("reorganisations", "S", isin=SHARE, **terms)
    sent = [one.values for one in collect(swift.at("04-08 23:00"), "B", 536)]
    [[split]] = (item["transactions"] for page in sent for item in page["items"])
    [element] = parsed(outbound.postings("B-H", sent[0]["period"][0])).iter("Tx")
    assert said_in_xml(element) == said_in_mt(split)
    assert xml.text(element, ".//TxActvty/Cd") == split["activity"] == "CORP"
    assert split["event_type"] == "SPLF"


def test_what_misses_its_cut_off_is_failing_that_evening(swift):
    swift.credit("B", 100)
    take(swift, "A", DELIVERY)
    take(swift, "B", RECEIPT)
    assert agreed(swift.at("17:00"), "A", collect(swift, "A", 548)[-1]).statuses[-1][0] == "PEND"
    status, statement = collect(swift.at("23:00"), "A", 548, 537)
    assert agreed(swift, "A", status).statuses[-1][0] == "PENF"
    assert statuses(statement.values["items"][0]) == statuses(status.values)


def test_a_bonds_payments_are_in_per_cent_of_its_face_and_a_coupon_is_no_dividend(bond):
    bond.granted("distributions", "CPN", isin=BOND, amount_per_unit="12.5", **DAYS)
    bond.granted("redemptions", "PART", isin=BOND, amount_per_unit=400, partial="yes", **DAYS)
    fixed = [one.values for one in collect(bond.at("23:00"), "A", 564) if "balance" in one.values]
    coupon, part = (one["cash"][0] for one in fixed)
    assert {one["balance"] for one in fixed} == {("FAMT", 10000)}
    assert (coupon["rate"], coupon["amount"]) == (("INTP", ("PRCT", Decimal("1.25"))), ("KZT", 125))
    assert (part["price"], part["amount"]) == (("PRCT", 40), ("KZT", 4000))
    [cash] = collect(bond.at("04-07 23:00"), "A", 950)
    assert sorted(one.code for one in cash.values["movements"]) == ["NCPN", "NRED"]


def test_yen_have_no_decimals_and_still_add_up(swift):
    swift.send("products", isin=YEN, name="Yen share", kind="equity", currency="JPY")
    swift.send("rates", currency="JPY", rate=3)
    swift.give("A-H", 10, YEN)
    swift.credit("B", 100, "JPY")
    with refused("invalid", "no decimals"):
        instruct(swift, "D1", "A", isin=YEN, amount="10.5")
    for reference in ("T1", "T2", "T3"):
        swift.trade(reference, "A-H", "B-H", 1, "10.5", YEN)
    sent = collect(swift.at("04-08 23:00"), "A", 547, 950)
    assert {agreed(swift, "A", one).cash for one in sent if one.type == "547"} == {("JPY", 11)}
    [cash] = (one.values for one in sent if one.type == "950")
    lines = [one.amount for one in cash["movements"]]
    assert sum(lines) == cash["closing"].money.number == swift.cash("A", "JPY") == 33
    assert not any(amount % 1 for amount in lines)


def test_cash_statements_join_up_and_an_interim_one_has_its_own_number(swift):
    swift.at("04-10 10:00").credit("A", 5)
    [friday] = (one.values for one in collect(swift.at("23:00"), "A", 950))
    for reference in ("S1", "S2"):
        take(swift.at("04-13 10:00"), "A", cash_request(reference, (950, "A/KZT")))
    assert [one.values["page"] for one in collect(swift, "A", 950)] == ["1/1", "2/1"]
    [monday] = (one.values for one in collect(swift.at("23:00"), "A", 950))
    assert (friday["page"], monday["page"]) == ("26100/1", "26103/1")
    assert monday["opening"] == friday["closing"] == (True, date(2026, 4, 10), ("KZT", 5))


def test_a_cancellation_of_nothing_has_a_reason_that_an_mt548_knows(swift):
    upload(swift, swift.person("submitter", "A"), cancellation(543, "C1", "NONE"))
    [answer] = (one.values for one in collect(swift, "A"))
    assert (linked(answer), statuses(answer)) == ("C1", ["CPRC REJT NRGN"])
    assert Dispatch.objects.count() == 1
