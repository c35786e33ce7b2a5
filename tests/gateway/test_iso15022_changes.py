"""What a back office hears when things change under an open instruction."""

from core.acts import write_transaction
from depository.models import Participant
from gateway.iso15022.inbound import MtInboundFile
from tests.gateway import test_iso15022
from tests.gateway.mt import (
    block,
    cancellation,
    choose,
    collect,
    instruction,
    linked,
    refusals,
    request,
    statuses,
    take,
    upload,
)
from tests.gateway.test_iso15022 import DELIVERY, RECEIPT
from tests.market import SHARE

swift = test_iso15022.swift
FRIDAY = ":98A::SETT//20260410"


def heard(market, party):
    """Such as "D1: IPRC PACK, MTCH NMAT CMIS"."""
    return [
        f"{linked(one.values)}: {', '.join(statuses(one.values))}"
        for one in collect(market, party, 548)
    ]


def test_each_side_hears_what_the_other_does_to_its_status(swift):
    take(swift, "A", DELIVERY)
    heard(swift, "A")
    take(swift, "B", instruction(541, "R0", quantity="UNIT/9,"))
    assert heard(swift, "A") == ["D1: IPRC PACK, MTCH NMAT DQUA"]
    swift.do("R0", "cancel", by="B")
    assert heard(swift, "A") == ["D1: IPRC PACK, MTCH NMAT CMIS"]
    swift.do("D1", "hold", by="A")
    assert heard(swift, "A") == ["D1: IPRC PACK, MTCH NMAT CMIS, SETT PEND PREA"]
    take(swift, "B", RECEIPT)
    assert heard(swift, "B")[-1].endswith("PRCY")
    swift.do("D1", "release", by="A")
    assert heard(swift, "B") == ["R1: IPRC PACK, MTCH MACH, SETT PEND FUTU"]
    swift.do("D1", "cancel", by="A")
    assert heard(swift, "B") == ["R1: IPRC CPRC, MTCH MACH, SETT PEND FUTU"]


def test_a_cancellation_is_answered_under_its_own_reference_to_its_end(swift):
    sender = swift.person("submitter", "A")
    take(swift, "A", *(instruction(543, f"D{n}") for n in (1, 2, 3)))
    take(swift, "B", RECEIPT, instruction(541, "R2"))

    def answers():
        return [one for one in heard(swift, "A") if one.startswith("C")]

    upload(swift, sender, "".join(cancellation(543, f"C{n}", f"D{n}") for n in (1, 2, 3)))
    assert answers() == ["C1: CPRC CANP CONF", "C2: CPRC CANP CONF", "C3: CPRC CAND"]
    swift.do("R1", "cancel", by="B")
    swift.give("A-H", 10)
    swift.credit("B", 100)
    assert answers() == ["C1: CPRC CAND", "C2: CPRC DEND DSET"]
    upload(swift, sender, cancellation(543, "C3", "D3") + cancellation(543, "C4", "D2"))
    assert answers() == ["C4: CPRC DEND DSET"]


def test_a_cancellation_discards_what_awaits_a_second_person(swift):
    sender = swift.person("submitter", "A")
    with write_transaction():
        Participant.objects.filter(pk="A").update(four_eyes=True)
    delivery = MtInboundFile(sender, (DELIVERY + cancellation(543, "C1", "D1") * 2).encode())
    tally = delivery.import_rows(delivery.rows(swift.now))
    assert (tally.taken, tally.repeats, swift.status("D1")) == (2, 1, "discarded")
    assert (heard(swift, "A"), collect(swift, "B")) == (["D1: IPRC CAND"], [])


def test_after_a_split_the_first_terms_still_cancel_and_withdraw(swift):
    swift.give("A-H", 10)
    take(swift, "A", instruction(543, "D1", date=FRIDAY))
    collect(swift, "B")
    ratio = {"new_units": 2, "old_units": 1}
    swift.granted("reorganisations", isin=SHARE, record_date="2026-04-06", **ratio)
    alleged = [one.values for one in collect(swift.at("04-07 10:00"), "B", 578)]
    assert [(one["function"], one["quantity"].number) for one in alleged] == [
        ("CANC", 10),
        ("NEWM", 20),
    ]
    assert refusals(swift, "A", cancellation(543, "C0", "D1", date=FRIDAY, quantity="UNIT/5,"))
    assert take(swift, "A", cancellation(543, "C1", "D1", date=FRIDAY)).taken == 1


def test_a_face_amount_keeps_its_meaning_after_a_partial_redemption(swift):
    isin = "KZX000000088"
    swift.send("products", isin=isin, name="Bond", kind="bond", currency="KZT", nominal=1000)
    swift.give("A-H", 5, isin)
    terms = {"isin": isin, "date": FRIDAY, "quantity": "FAMT/5000,"}
    take(swift, "A", instruction(543, "D1", **terms))
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    swift.granted("redemptions", isin=isin, amount_per_unit=500, partial="yes", **days)
    collect(swift.at("04-08 10:00"), "A")
    tally = take(swift, "A", instruction(543, "D1", **terms), cancellation(543, "C", "D1", **terms))
    assert (tally.repeats, tally.taken, tally.refused) == (1, 1, [])

    monday = ":98A::STAT//20260406"
    take(swift, "A", *(request(f"S{n}", n, "A-H", monday) for n in (535, 536)))
    take(swift, "A", request("NOW", 535, "A-H"))
    then, posted, now = (one.values["items"][0] for one in collect(swift, "A", 535, 536))
    assert then["balance"] == posted["transactions"][0]["quantity"] == ("FAMT", 5000)
    assert now["balance"] == ("FAMT", 5000)

    both = "FAMT/4000,\n:36B::SETT//AMOR/"
    for reference, size in (("F", "FAMT/4000,"), ("M", "AMOR/2000,"), ("FM", both + "2000,")):
        take(swift, "A", instruction(543, reference, **terms | {"quantity": size}))
        assert swift.request(reference).quantity == 4
    apart = instruction(543, "X", **terms | {"quantity": both + "4000,"})
    assert "not the same number" in refusals(swift, "A", apart)[0]


def test_one_that_comes_back_to_the_standard_hears_what_stands(swift):
    take(swift, "A", DELIVERY)
    collect(swift, "B")
    choose(swift.at("09:20"), "B", standard="none")
    swift.do("D1", "cancel", by="A")
    take(swift, "A", instruction(543, "D2", quantity="UNIT/2,"))
    assert collect(swift, "B") == []
    choose(swift.at("09:30"), "B")
    alleged = [(one.values["function"], one.values["quantity"][1]) for one in collect(swift, "B")]
    assert alleged == [("CANC", 10), ("NEWM", 2)]


def test_a_rejection_says_which_message_it_is_of(swift):
    text = instruction(543, "ЗАЯВКА-1") + request("S1", 535, "B-H")
    upload(swift, swift.person("submitter", "A"), text)
    unnamed, asked = (one.values for one in collect(swift, "A"))
    assert unnamed["statuses"][0]["reasons"][0]["words"].startswith("Your ZAYaVKA-1")
    assert statuses(asked) == ["SPRC REJT SAFE"]


def test_a_bic_may_stand_as_a_name_and_a_declaration_is_passed_over(swift):
    client = ":22F::CASY//GROS\n" + block("SETPRTY", ":95Q::BUYR//A FUND", ":70E::DECL//BIN 1")
    take(swift, "A", instruction(543, "D1", agent=":95Q::REAG//BBBBKZ22XXX", settlement=client))
    assert swift.request("D1").counterparty.code == "B"
