"""What is meant for somewhere else is refused, and what is ordinary is accepted."""

import pytest
from django.core.files.base import ContentFile

from depository.models import Request
from gateway import xml
from gateway.sftp import mailboxes
from gateway.uploads import uploads
from tests.gateway import stored, test_iso15022
from tests.gateway.mt import block, cancellation, instruction, refusals, take, text_of, wrapped
from tests.gateway.test_api import Caller
from tests.gateway.test_iso15022 import DELIVERY
from tests.gateway.test_iso20022 import assert_valid, receive, sese_020, sese_023
from tests.gateway.test_iso20022_reading import flat, header, message
from tests.gateway.test_mailboxes import connect
from tests.market import BOND, SHARE, refused

swift = test_iso15022.swift
FREE = (">APMT<", ">FREE<")


def settling_at(field):
    return instruction(543, "D1", settlement=block("SETPRTY", field))


def depository(identity):
    return ("<Pty1>", f"<Dpstry><Id>{identity}</Id></Dpstry><Pty1>")


def to(bic):
    return f"<To><FIId><FinInstnId><BICFI>{bic}</BICFI></FinInstnId></FIId></To>"


def as_output(receiver):
    head = f"{{1:F01{receiver}AXXX0000000000}}{{2:O5431200260406AAAAKZ22AXXX00000000002604061200N}}"
    return f"{head}{{4:\n{text_of(543, 'D1')}-}}"


def test_an_mt_for_somewhere_else_is_refused(swift):
    for text, field in (
        (DELIVERY.replace("I543DEMOKZ22", "I543CEDUKZKA"), "2"),
        (DELIVERY.replace("I543DEMOKZ22", "I543DEMOKZ20"), "2"),
        (as_output("CEDUKZKA"), "2"),
        (wrapped(543, text_of(543, "D1"), "AAAAKZ20"), "1"),
        (DELIVERY.replace("-}", "-}{5:{CHK:123456789ABC}{TNG:}}"), "5"),
        (settling_at(":95P::PSET//CEDUKZKA"), "95P::PSET"),
        (settling_at(":95C::PSET//BE"), "95C::PSET"),
        (settling_at(":95Q::PSET//EUROCLEAR BANK"), "95Q::PSET"),
        (settling_at(":95R::PSET/ECLR/1"), "95R::PSET"),
        (instruction(543, "D1", agent=":95R::REAG/CRST/B"), "95R::REAG"),
        (settling_at(":95R::DEAG/CRST/382"), "95R::DEAG"),
        (instruction(543, "D1", trade=":22F::PRIR//0001\n"), "22F::PRIR"),
    ):
        [refusal] = refusals(swift, "A", text)
        assert refusal.startswith(f"invalid {field}:"), refusal
    assert not Request.objects.filter(kind="instructions").exists()


def test_a_depository_with_a_test_bic_takes_training_messages(swift, settings):
    settings.BIC = "CSDKKZ20"
    text = wrapped(543, text_of(543, "D1"), "AAAAKZ20").replace("DEMOKZ22", "CSDKKZ20")
    assert take(swift, "A", text.replace("-}", "-}{5:{TNG:}}")).taken == 1


def test_an_ordinary_mt_is_the_same_instruction(swift):
    swift.send("legal_details", name="Орталық депозитарий", bin="971240001315", address="Astana")
    ordinary = [
        as_output("DEMOKZ22"),
        wrapped(543, text_of(543, "D1"), "XXXXKZ20"),
        settling_at(":95P::PSET//DEMOKZ22XXX"),
        settling_at(":95C::PSET//KZ"),
        settling_at(":95Q::PSET//ORTALYQ DEPOZITARIY\nASTANA"),
        settling_at(":95R::BUYR/CRST/382"),
        instruction(543, "D1", trade=":22F::PRIR//0004\n"),
        instruction(543, "D1", settlement=":22F::STCO//NOMC\n:22F::REGT//YREG\n"),
    ]
    tally = take(swift, "A", DELIVERY, *ordinary)
    assert (tally.refused, tally.taken, tally.repeats) == ([], 1, len(ordinary))


def test_the_amount_of_a_free_instruction_is_not_paid(swift):
    swift.give("A-H", 10)
    swift.credit("B", 100)
    take(swift, "A", instruction(542, "D1", amount=block("AMT", ":19A::SETT//USD100,")))
    receive(swift, "B", message("R1", FREE, movement="RECE").encode())
    assert (swift.held("B-H"), swift.cash("B")) == (10, 100)


def test_an_xml_message_for_somewhere_else_is_refused(swift):
    for content, saying in (
        (message("D1", depository("<AnyBIC>CEDUKZKA</AnyBIC>")), "Dpstry"),
        (message("D1", depository("<NmAndAdr><Nm>Euroclear</Nm></NmAndAdr>")), "Dpstry"),
        (message("D1", (">QOIMA<", ">CRST<")), "Issr"),
        (header("AAAAKZ22", to("CEDUKZKA")) + message("D1"), "addressed to CEDUKZKA"),
        (header("AAAAKZ20") + message("D1"), "test message"),
    ):
        with refused("invalid", saying):
            receive(swift, "A", content.encode())


def test_an_ordinary_xml_message_is_the_same_instruction(swift):
    def client(account):
        named = f"<Id><AnyBIC>FUNDGB22</AnyBIC></Id><SfkpgAcct><Id>{account}</Id></SfkpgAcct>"
        return "</Pty1>", f"</Pty1><Pty2>{named}</Pty2>"

    take(swift, "A", DELIVERY)
    terms = "<Prty><Nmrc>0004</Nmrc></Prty><SttlmTxCond><Cd>NOMC</Cd></SttlmTxCond>"
    for content in (
        message("D1", ("</SttlmParams>", f"{terms}<Regn><Cd>YREG</Cd></Regn></SttlmParams>")),
        message("D1", depository("<NmAndAdr><Nm>Qoima</Nm></NmAndAdr>")),
        message("D1", client("94999")),
        message("D1", client("C-H")),
        header("AAAAKZ22", to("DEMOKZ22XXX")) + message("D1"),
    ):
        assert receive(swift, "A", content.encode()).is_duplicate, content
    receive(swift, "A", message("D2", client("B-H")).encode())
    assert swift.request("D2").counterparty_account == "B-H"


def test_a_face_amount_may_come_with_its_amortised_value(market):
    def both(reference, amortised):
        sizes = f"<FaceAmt>5000</FaceAmt><AmtsdVal>{amortised}</AmtsdVal>"
        quantity = ("<Qty><Unit>10</Unit></Qty>", f"<OrgnlAndCurFace>{sizes}</OrgnlAndCurFace>")
        return message(reference, (SHARE, BOND), quantity, ("04-06", "04-07")).encode()

    market.send("product_changes", isin=BOND, nominal=1000)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=BOND, amount_per_unit=500, partial="yes", **days)
    receive(market.at("04-07 10:00"), "A", both("D1", 2500))
    terms = {"isin": BOND, "date": ":98A::SETT//20260407"}
    take(
        market, "B", instruction(541, "R1", quantity="FAMT/5000,\n:36B::SETT//AMOR/2500,", **terms)
    )
    assert (market.request("D1").quantity, market.status("D1")) == (5, "matched")
    with refused("invalid", "not the same number"):
        receive(market, "A", both("D2", 5000))


def test_another_type_is_no_new_content_and_does_not_hinder_a_cancellation(swift):
    pledged = DELIVERY.replace("SETR//TRAD", "SETR//COLO")
    tally = take(swift, "A", DELIVERY, pledged, pledged.replace("SETR//COLO", "SETR/ABCD/XXXX"))
    assert (tally.taken, tally.repeats) == (1, 2)
    take(swift, "A", cancellation(543, "C1", "D1").replace("SETR//TRAD", "SETR//COLO"))
    assert swift.status("D1") == "cancelled"


@pytest.mark.parametrize("accepted", ["application/xml", "text/plain"])
def test_a_message_is_taken_whatever_its_sender_accepts(market, accepted):
    caller = Caller(market.person("submitter", "A"))
    for path, content in (("iso15022/", DELIVERY), ("iso20022/", sese_023("D2", "DELI"))):
        answer = caller.client.post(
            f"/api/v1/{path}", content, accepted, headers={"Accept": accepted}
        )
        assert answer.status_code == 200
    assert market.status("D1") == market.status("D2") == "unmatched"


def status_in(content):
    """Such as "R1 Rjctd DSEC"."""
    root = xml.parse(content)
    [status] = root.find(".//PrcgSts")
    quoted = xml.text(root, ".//AcctOwnrTxId", ".//SctiesSttlmTxId/TxId", ".//OthrTxId/Id")
    return f"{quoted} {status.tag} {xml.text(status, 'Rsn/Cd/Cd')}".strip()


def test_refusals_and_cancellations_are_answered_in_the_outbox(market):
    def collected(name):
        mailboxes.deliver(market.now)
        found = {n: t for n, t in stored.texts_in("B/outbox").items() if n.startswith(name)}
        new = [found[one].encode() for one in found.keys() - seen]
        seen.update(found)
        return new

    seen, clerk = set(), market.person("submitter", "B")
    connect(market, "B")
    unknown = message("R9", (SHARE, "KZX000000096"), movement="RECE")
    content = "\n".join([unknown, flat(sese_020("NONE"))]).encode()
    uploads.receive(clerk, market.now, "iso20022", "a.xml", ContentFile(content), uploads.SFTP)
    [rejection] = collected("sese.024")
    assert status_in(rejection) == "R9 Rjctd DSEC"
    assert list(map(status_in, collected("sese.027"))) == ["NONE Rjctd NRGN"]

    receive(market, "A", sese_023("D1", "DELI"))
    receive(market, "B", sese_023("R1", "RECE"))
    assert Caller(clerk).post("iso20022/", sese_020("R1"), "application/xml").status_code == 200
    assert list(map(status_in, collected("sese.027"))) == ["R1 PdgCxl CONF"]
    market.do("D1", "cancel", by="A")
    assert list(map(status_in, collected("sese.027"))) == ["R1 Canc"]
    assert_valid(rejection)


def test_the_api_answers_one_message_in_xml_if_it_is_asked_to(market):
    def post(content):
        return caller.post("iso20022/?format=xml", content, "application/xml")

    caller = Caller(market.person("submitter", "B"))
    market.give("A-H", 10)
    market.credit("B", 100)
    assert status_in(post(sese_023("R0", "RECE", currency="USD")).content) == "R0 Rjctd DMON"
    assert status_in(post(sese_023("R1", "RECE")).content) == "R1 AckdAccptd"
    receive(market, "A", sese_023("D1", "DELI"))
    assert status_in(post(sese_020("R1")).content) == "R1 Dnd DSET"
    assert post(sese_020("R1") * 2).status_code == 400
    assert caller.post("iso20022/", sese_020("NONE"), "application/xml").status_code == 404
