import re
from functools import cache

import pytest
from lxml import etree

from core.acts import write_transaction
from depository.models import Participant
from gateway import xml
from gateway.iso20022 import inbound, outbound
from gateway.iso20022.references import short_reference
from operations.forecast import forecasts
from settlement.models import Obligation
from tests.market import SHARE, SHARED, refused


def assert_valid(content):
    if not SHARED.exists():
        pytest.skip("the schemas are not here")
    root = etree.fromstring(content)
    name = re.search(r"xsd:(.*)}", root.tag)[1]
    schema(name).assertValid(root)


@cache
def schema(name):
    return etree.XMLSchema(file=str(SHARED / "iso20022" / f"{name}.xsd"))


def receive(market, party, content):
    delivery = inbound.MxInboundFile(market.act(party).actor, content)
    [row] = delivery.rows(market.now)
    return delivery.take(row)


def sese_023(reference, movement, quantity=10, currency="KZT"):
    delivers = movement == "DELI"
    party = {"Id": "B" if delivers else "A", "Issr": "QOIMA"}
    instruction = {
        "TxId": reference,
        "SttlmTpAndAddtlParams": {"SctiesMvmntTp": movement, "Pmt": "APMT"},
        "TradDtls/SttlmDt/Dt/Dt": "2026-04-06",
        "FinInstrmId/ISIN": SHARE,
        "QtyAndAcctDtls": {
            "SttlmQty/Qty/Unit": quantity,
            "SfkpgAcct/Id": "A-H" if delivers else "B-H",
        },
        "SttlmParams/SctiesTxTp/Cd": "TRAD",
        f"{'Rcvg' if delivers else 'Dlvrg'}SttlmPties/Pty1/Id/PrtryId": party,
        "SttlmAmt": {
            "Amt": {"@Ccy": currency, "#text": "100.000"},
            "CdtDbtInd": "CRDT" if delivers else "DBIT",
        },
    }
    return xml.document("sese.023.001.11", {"SctiesSttlmTxInstr": instruction})


def sese_020(reference):
    identity = {"TxId": reference, "SctiesMvmntTp": "RECE", "Pmt": "APMT"}
    return xml.document(
        "sese.020.001.07", {"SctiesTxCxlReq/AcctOwnrTxId/SctiesSttlmTxId": identity}
    )


def test_an_instruction_from_matching_to_confirmation_and_statements(market):
    written = []

    def send(party, content):
        written.append(content)
        return receive(market, party, content)

    def said(reference, *paths):
        forecasts.refresh(market.now)
        written.append(outbound.instruction_advice(market.act("B"), market.request(reference))[1])
        return xml.text(xml.parse(written[-1]), *(f".//{path}" for path in paths))

    send("A", sese_023("D1", "DELI"))
    assert send("A", sese_023("D1", "DELI")).is_duplicate
    assert said("D1", "Umtchd/Rsn/Cd/Cd") == "CMIS"
    send("B", sese_023("R0", "RECE", quantity=11))
    assert said("R0", "Umtchd/Rsn/Cd/Cd") == "DQUA"
    send("B", sese_020("R0"))
    assert said("R0", "Canc/NoSpcfdRsn") == "NORE"

    send("B", sese_023("R1", "RECE"))
    market.credit("B", 100)
    assert (said("D1", "Pdg/Rsn/Cd/Cd"), said("R1", "Pdg/Rsn/Cd/Cd")) == ("LACK", "CLAC")
    market.do("D1", "hold", by="A")
    assert (said("D1", "Pdg/Rsn/Cd/Cd"), said("R1", "Pdg/Rsn/Cd/Cd")) == ("PREA", "PRCY")
    market.at("04-07 10:00").do("D1", "release", by="A")
    assert said("D1", "Flng/Rsn/Cd/Cd") == "LACK"
    market.give("A-H", 15)
    assert said("R1", "SttldAmt/Amt") == "100.00"

    day = market.now.date()
    written += [
        write(account, day)[1]
        for write in (outbound.holdings, outbound.postings)
        for account in ("C-H", "A-H")
    ]
    assert xml.text(xml.parse(written[-3]), ".//AggtBal/Qty/Qty/Qty/Unit") == "5"
    assert [one.text for one in xml.parse(written[-1]).iter("SctiesMvmntTp", "Pmt")] == [
        "RECE",
        "FREE",
        "DELI",
        "APMT",
    ]
    for content in written:
        assert_valid(content)


def test_a_message_gets_the_same_refusals_as_a_form(market):
    for code, party, content in (
        ("forbidden", "B", sese_023("D1", "DELI")),
        ("invalid", "A", sese_023("D1", "DELI", currency="USD")),
        ("invalid", "A", sese_023("D1", "DELI", quantity=0)),
        ("unknown", "A", sese_020("NONE")),
        ("invalid", "A", b"<Document/>"),
    ):
        with refused(code):
            receive(market, party, content)


def instruct(market, reference, party, **more):
    sides = {"A": ("deliver", "B"), "B": ("receive", "A")}
    terms = {"account": f"{party}-H", "isin": SHARE, "quantity": 10, "amount": 100}
    terms |= {"direction": sides[party][0], "counterparty": sides[party][1]}
    return market.send(
        "instructions", reference, **terms | {"settlement_date": "2026-04-06"} | more
    )


def advice(market, reference, party="A"):
    content = outbound.instruction_advice(market.act(party), market.request(reference))[1]
    assert_valid(content)
    return xml.parse(content)


def test_a_status_is_valid_in_every_state(market):
    def code():
        return xml.text(advice(market, "D1"), ".//Rsn/Cd/Cd")

    instruct(market, "D1", "A")
    instruct(market, "R0", "B", counterparty_account="A-O")
    assert code() == "SAFE"
    instruct(market, "R1", "B")
    one = market.request("D1").obligation
    one.risks.all().delete()
    assert code() == "FUTU"
    market.now = market.moment("04-07 08:00")
    assert xml.text(advice(market, "D1"), ".//Flng/Rsn/Cd/Cd") == "CYCL"
    for changes, said in (
        ({"status": "escalated"}, "OTHR"),
        ({"settlement_date": None}, "FUTU"),
        ({"held": True, "held_for": "trade", "origin": "conversion_out"}, "LINK"),
        ({"status": "cancelled"}, "NORE"),
        ({"status": "settled", "settled_on": market.now.date(), "isin": "", "quantity": 0}, ""),
    ):
        changed = Obligation.objects.get(pk=one.pk)
        vars(changed).update(changes)
        assert_valid(content := outbound.obligation_advice(market.act(), changed, "CSD")[1])
        assert xml.text(xml.parse(content), ".//Rsn/Cd/Cd", ".//NoSpcfdRsn") == said

    with write_transaction():
        Participant.objects.filter(pk="A").update(four_eyes=True)
    clerk = market.person("submitter", "A")
    instruct(market, "D2", "A", by=clerk, settlement_date="2026-04-08")
    assert advice(market, "D2").find(".//PdgPrcg") is not None
    market.do("D2", "discard", by=clerk)
    assert advice(market, "D2").find(".//Canc") is not None


def test_the_largest_values_are_valid(market):
    reference, most = "Ж<&" * 21, {"quantity": 10**12, "amount": 10**14}
    market.give("A-H", 10**12)
    market.credit("B", 10**14)
    instruct(market, reference, "A", **most)
    instruct(market, "R1", "B", **most)
    assert xml.text(advice(market, reference), ".//SttldAmt/Amt") == "100000000000000.00"
    for write in (outbound.holdings, outbound.postings):
        assert_valid(write("B-H", market.now.date())[1])


def test_long_references_stay_apart_and_can_be_quoted(market):
    first, second = "L" * 40 + "1", "L" * 40 + "2"
    instruct(market, first, "B")
    instruct(market, second, "B")
    sent = [xml.text(advice(market, one), ".//AcctOwnrTxId") for one in (first, second)]
    assert len({*sent, short_reference(sent[0])}) == 3
    receive(market, "B", sese_020(sent[1]))
    assert (market.status(first), market.status(second)) == ("unmatched", "cancelled")

    instruct(market, "D" * 64, "A")
    in_statement = short_reference(market.request(first).obligation.reference)
    receive(market, "B", sese_020(in_statement))
    assert market.request(first).asks_to_cancel


def test_both_sides_are_told_of_a_cancellation_that_one_has_asked_for(market):
    def processing():
        advices = (advice(market, reference) for reference in ("D1", "R1"))
        return [status.tag for one in advices for status in one.iterfind(".//PrcgSts/*")]

    receive(market, "A", sese_023("D1", "DELI"))
    receive(market, "B", sese_023("R1", "RECE"))
    assert processing() == ["AckdAccptd", "AckdAccptd"]
    receive(market, "B", sese_020("R1"))
    assert processing() == ["CxlReqd", "PdgCxl"]
    market.do("D1", "cancel", by="A")
    assert processing() == ["Canc", "Canc"]
