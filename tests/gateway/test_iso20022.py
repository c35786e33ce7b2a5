import re

import pytest
from lxml import etree

from gateway import xml
from gateway.iso20022 import inbound, outbound
from operations import forecast
from tests.market import SHARE, SHARED, refused


def assert_valid(content):
    if not SHARED.exists():
        pytest.skip("the schemas are not here")
    root = etree.fromstring(content)
    name = re.search(r"xsd:(.*)}", root.tag)[1]
    etree.XMLSchema(file=str(SHARED / "iso20022" / f"{name}.xsd")).assertValid(root)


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
        return inbound.receive(market.act(party).actor, market.now, content)

    def said(reference, *paths):
        forecast.refresh(market.now)
        written.append(outbound.on_instruction(market.act("B"), market.request(reference))[1])
        return xml.text(xml.parse(written[-1]), *(f".//{path}" for path in paths))

    send("A", sese_023("D1", "DELI"))
    assert send("A", sese_023("D1", "DELI")).is_repeat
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
            inbound.receive(market.act(party).actor, market.now, content)
