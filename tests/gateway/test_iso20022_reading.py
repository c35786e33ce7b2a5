"""Messages as they really come: in envelopes, several to a file, and with terms of every sort."""

import pytest
from django.core.files.base import ContentFile
from lxml import etree

from core.acts import write_transaction
from core.messages import format_value
from core.refusals import Refusal
from depository.models import Participant, Request
from gateway import xml
from gateway.iso20022 import inbound, instructions
from gateway.iso20022.elements import ElementReader
from gateway.iso20022.parties import MxPartyDirectory
from gateway.uploads import uploads
from replay import documents
from tests.gateway.test_api import Caller
from tests.gateway.test_iso20022 import instruct, receive, sese_020, sese_023
from tests.market import BOND, SHARE, SHARED, refused

LINK = "<Lnkgs><Ref><PoolId>P</PoolId></Ref></Lnkgs><TradDtls>"
BY_CODE = "<PrtryId><Id>B</Id><Issr>QOIMA</Issr></PrtryId>"


def flat(content):
    return etree.tostring(etree.XML(content, etree.XMLParser(remove_blank_text=True))).decode()


def message(reference, *changes, movement="DELI"):
    text = flat(sese_023(reference, movement))
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def header(bic, more=""):
    sender = f"<Fr><FIId><FinInstnId><BICFI>{bic}</BICFI></FinInstnId></FIId></Fr>"
    return f"<AppHdr>{sender}{more}</AppHdr>"


def take(market, content):
    delivery = inbound.MxInboundFile(market.act("A").actor, content)
    tally = delivery.import_rows(delivery.rows(market.now))
    faults = [(row.line, row.cells[0], one.code, one.field) for row, one in tally.refused]
    return tally.taken, tally.repeats, faults


@pytest.fixture
def bics(market):
    with write_transaction():
        for code in "AB":
            Participant.objects.filter(pk=code).update(bic=f"{code * 4}KZ22")


def test_each_message_of_a_file_stands_alone_and_a_duplicate_changes_nothing(market, bics):
    parts = [
        header("AAAAKZ22XXX") + message("D1"),
        header("BBBBKZ22") + message("D2"),
        message("D3") + header("BBBBKZ22"),
        header("AAAAKZ22", "<CpyDplct>COPY</CpyDplct>") + message("D4"),
        message("D5", ("<TradDtls>", LINK)),
        "<Document><SctiesSttlmCondsModReq/></Document>",
        header("AAAAKZ22"),
        message("D6", ("001.11", "001.09")),
    ]
    content = "<Xchg>\n" + "\n".join(f"<Pyld>{part}</Pyld>" for part in parts) + "</Xchg>"
    faults = [
        (3, "D2", "forbidden", "AppHdr/Fr"),
        (4, "D3", "forbidden", "AppHdr/Fr"),
        (5, "D4", "invalid", "AppHdr/CpyDplct"),
        (6, "D5", "invalid", "Lnkgs"),
        (7, "", "invalid", "SctiesSttlmCondsModReq"),
        (8, "", "invalid", "AppHdr"),
    ]
    assert take(market, content.encode()) == (2, 0, faults)
    assert take(market, content.encode()) == (0, 2, faults)
    manifest = "<MnfstData><DocTp>sese.023.001.11</DocTp><NbOfDocs>2</NbOfDocs></MnfstData>"
    with refused("invalid", "lists 2 messages, and holds 1"):
        take(market, f"<Xchg>{manifest}{message('D7')}</Xchg>".encode())


def test_documents_that_follow_each_other_keep_their_encodings_and_lines():
    def declared(text, encoding, name=None):
        return f'<?xml version="1.0" encoding="{name or encoding}"?>\n<a>{text}</a>\n'.encode(
            encoding
        )

    content = b"\n" + declared("Ж", "windows-1251") + declared("Ә", "utf-8-sig", "UTF-8")
    assert [(one.sourceline, one.text) for one in xml.parse(content)] == [(3, "Ж"), (5, "Ә")]
    assert [one.text for one in xml.parse(declared("Ж", "utf-16") * 2)] == ["Ж", "Ж"]
    assert xml.parse(b"\n" + declared("<![CDATA[<?xml a?>]]>", "utf-8")).text == "<?xml a?>"
    for broken, saying in (
        (content + b"<a><b></a>", "Line 6"),
        (content + b"words", "Line 6"),
        (content + declared("", "utf-8", "no-such"), "Line 6"),
        (content + b"<!DOCTYPE a><a/>", "document type"),
        (b"", "Line 1"),
    ):
        with refused("invalid", saying):
            xml.parse(broken)


def test_an_ordinary_spelling_gives_the_same_instruction(market, bics):
    receive(market, "A", message("D1").encode())
    for change in (
        (BY_CODE, "<AnyBIC>BBBBKZ22</AnyBIC>"),
        (BY_CODE, "<AnyBIC>BBBBKZ22XXX</AnyBIC>"),
        ("<Dt>2026-04-06</Dt>", "<DtTm>2026-04-05T19:00:00Z</DtTm>"),
        ("<Dt>2026-04-06</Dt>", "<DtTm>2026-04-06T23:30:00</DtTm>"),
        ("<Dt>2026-04-06</Dt>", "<Dt>2026-04-06+05:00</Dt>"),
        ("<Unit>10<", "<Unit>+010.000<"),
        ("</SttlmParams>", "<PrtlSttlmInd>NPAR</PrtlSttlmInd></SttlmParams>"),
        ("<Pty1>", "<Dpstry><Id><AnyBIC>DEMOKZ22</AnyBIC></Id></Dpstry><Pty1>"),
    ):
        assert receive(market, "A", message("D1", change).encode()).is_duplicate, change
    for code, saying, change in (
        ("unknown", "BIC ZZZZKZ22", (BY_CODE, "<AnyBIC>ZZZZKZ22</AnyBIC>")),
        ("unknown", "B has no account", ("</Pty1>", "<SfkpgAcct><Id>C-H</Id></SfkpgAcct></Pty1>")),
        ("invalid", "Dpstry", ("<Pty1>", "<Dpstry><Id><Ctry>BE</Ctry></Id></Dpstry><Pty1>")),
        ("invalid", "not a number", ("<Unit>10<", "<Unit>1,000<")),
        ("invalid", "more than once", ("</Unit>", "</Unit><Unit>5</Unit>")),
        ("invalid", "2 decimals", ("100.000", "100.125")),
        ("invalid", "not a number", ("100.000", "")),
        ("invalid", "above zero", ("100.000", "0")),
        ("invalid", "ValDt", ("</SttlmAmt>", "<ValDt><Dt>2026-04-09</Dt></ValDt></SttlmAmt>")),
    ):
        with refused(code, saying):
            receive(market, "A", message("D2", change).encode())


def test_after_a_partial_redemption_a_face_amount_is_still_at_the_nominal_at_issue(market):
    market.send("product_changes", isin=BOND, nominal=1000)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=BOND, amount_per_unit=500, partial="yes", **days)
    market.at("04-07 10:00")
    for reference, tag, units in (("D1", "FaceAmt", 5), ("D2", "AmtsdVal", 10)):
        changes = (SHARE, BOND), ("<Unit>10</Unit>", f"<{tag}>5000</{tag}>")
        text = message(reference, *changes).replace("2026-04-06", "2026-04-07")
        receive(market, "A", text.encode())
        assert market.request(reference).quantity == units


def test_a_face_amount_is_divided_by_the_nominal(market, visit):
    def face(amount):
        changes = (SHARE, BOND), ("<Unit>10</Unit>", f"<FaceAmt>{amount}</FaceAmt>")
        return receive(market, "A", message("D1", *changes).encode())

    with refused("invalid", "no nominal"):
        face(5000)
    market.send("product_changes", isin=BOND, nominal=100)
    market.send("product_changes", isin=BOND, nominal=1000)
    with refused("invalid", "whole multiple"):
        face(5500)
    face("5000.000")
    assert market.request("D1").quantity == 5
    market.give("A-H", 5, BOND)
    with refused("not_allowed", "while anyone holds the security"):
        market.send("product_changes", isin=BOND, nominal=100)
    assert "1,000" in visit(market.person("operator")).get(f"/admin/products/{BOND}/").text


def test_a_cancellation_must_agree_with_its_instruction(market):
    instruct(market, "R1", "B")

    def cancel(details):
        content = flat(sese_020("R1")).replace("</AcctOwnrTxId>", f"</AcctOwnrTxId>{details}")
        receive(market, "B", content.encode())

    size = "<TxDtls><SttlmQty><Qty><Unit>{}</Unit></Qty></SttlmQty></TxDtls>"
    for details, saying in (
        (size.format(4), "SttlmQty"),
        ("<SfkpgAcct><Id>A-H</Id></SfkpgAcct>", "SfkpgAcct"),
        ("<MktInfrstrctrTxId>7</MktInfrstrctrTxId>", "MktInfrstrctrTxId"),
        ("<FxCxl><Ind>true</Ind></FxCxl>", "FxCxl"),
    ):
        with refused("invalid", saying):
            cancel(details)
    cancel(size.format(10))
    assert market.status("R1") == "cancelled"


def leaves(schema, type_name, above=()):
    elements = schema[type_name].findall(".//{*}element") if type_name in schema else []
    if not elements:
        yield above
    for element in elements:
        yield from leaves(schema, element.get("type"), (*above, element.get("name")))


def test_no_term_of_the_schema_is_passed_over_unless_it_only_describes(market):
    if not SHARED.exists():
        pytest.skip("the schemas are not here")
    types = etree.parse(SHARED / "iso20022" / "sese.023.001.11.xsd").findall("{*}complexType")
    schema = {one.get("name"): one for one in types}
    actor, directory, passed = market.act("A").actor, MxPartyDirectory(), set()
    plain = sese_023("D1", "DELI")
    with write_transaction():
        for path in leaves(schema, "SecuritiesSettlementTransactionInstructionV11"):
            element = body = xml.parse(plain)[0]
            for name in path:
                found = element.find(name)
                element = etree.SubElement(element, name) if found is None else found
            if element.text:
                continue
            element.text = "7"
            try:
                instructions.read_instruction(ElementReader(body), actor, directory)
            except Refusal as refusal:
                assert refusal.field, path
            else:
                passed.add(path[:2])
    by_part = {part: {name for one, name in passed if one == part} for part, _name in passed}
    assert by_part.keys() == {
        *instructions.IGNORED.keys() - {"."},
        *instructions.CHAINS["deliver"],
        "FinInstrmId",
        "FinInstrmAttrbts",
        "OthrAmts",
    }
    assert by_part["RcvgSttlmPties"] == {"Dpstry", "Pty1", "Pty2"}
    assert by_part["QtyAndAcctDtls"] == {"AcctOwnr", "SfkpgAcct", "SfkpgPlc"}
    assert not by_part["SttlmParams"] & {"Prty", "SttlmTxCond", "PrtlSttlmInd", "LglRstrctns"}
    assert not by_part["TradDtls"] & {"TradTxCond", "LateDlvryDt", "MtchgSts"}


def mixed(between):
    cancellation = flat(sese_020("D3")).replace("RECE", "DELI")
    parts = [message("D1"), message("D2", ("<TradDtls>", LINK)), message("D3"), cancellation]
    return between.join(parts).encode()


@pytest.mark.parametrize(("between", "line"), [("\n\n", 3), ("", 2)])
def test_a_file_is_previewed_and_countersigned(market, between, line):
    with write_transaction():
        Participant.objects.filter(pk="A").update(four_eyes=True)
    clerk = market.person("submitter", "A")
    file = uploads.receive(
        clerk, market.now, "iso20022", "a.xml", ContentFile(mixed(between)), "web"
    )
    assert list(file.faults.values_list("line", "reference", "column")) == [(line, "D2", "Lnkgs")]
    assert (file.taken, file.previewed.count()) == (3, 3)
    assert {format_value(row[-1]) for row in file.shown_totals()[0].rows} == {"10", "100.00"}
    uploads.accept(clerk, market.now, file, good_rows_only=True)
    signature = Request.objects.get()
    market.do(signature.reference, "countersign", by=market.person("authoriser", "A"))
    uploads.process_waiting()
    file.refresh_from_db()
    assert (file.status, file.taken, file.refused) == ("done", 3, 1)
    assert (market.status("D1"), market.status("D3")) == ("unmatched", "cancelled")


def test_the_api_sftp_and_replay_name_a_refused_message(market, tmp_path):
    clerk, content = market.person("submitter", "A"), mixed("\n")
    answer = Caller(clerk).post("iso20022/", content, "application/xml").json()
    assert answer["taken"] == 3
    assert [(one["line"], one["reference"]) for one in answer["refused"]] == [(2, "D2")]

    file = uploads.receive(clerk, market.now, "iso20022", "a.xml", ContentFile(content), "sftp")
    assert (file.taken, file.repeats, file.faults.get().reference) == (0, 3, "D2")

    (tmp_path / "documents").mkdir()
    (tmp_path / "documents" / "a.xml").write_bytes(content)
    [refusal] = documents.import_file(market.act("A").actor, market.now, tmp_path, "a.xml")
    assert "Line 2, TxId D2" in str(refusal)


def test_a_long_file_asks_the_database_little(market, django_assert_max_num_queries):
    content = "\n".join(message(f"D{number}") for number in range(100)).encode()
    with django_assert_max_num_queries(60):
        assert take(market, content) == (100, 0, [])


def test_a_reference_cannot_be_reused_to_add_the_counterpartys_account(market):
    named = ("</Id></Pty1>", "</Id><SfkpgAcct><Id>B-H</Id></SfkpgAcct></Pty1>")
    duplicate = (0, 0, [(1, "D1", "duplicate", "reference")])
    assert take(market, message("D1").encode()) == (1, 0, [])
    assert take(market, message("D1", named).encode()) == duplicate
