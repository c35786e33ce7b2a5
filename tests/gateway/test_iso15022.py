"""Instructing by MT message, and what comes back."""

import pytest

from core import site
from core.acts import write_transaction
from depository.models import DeliveryFailure, Participant, Request, User
from gateway.models import Dispatch, Upload
from gateway.sftp import mailboxes
from gateway.uploads import file_kinds, uploads
from operations.forecast import forecasts
from tests.gateway.mt import (
    block,
    cancellation,
    choose,
    collect,
    instruction,
    linked,
    refusals,
    statuses,
    take,
    text_of,
    upload,
    wrapped,
)
from tests.gateway.test_api import Caller
from tests.gateway.test_iso20022 import receive, sese_023
from tests.gateway.test_mailboxes import connect, outbox_of
from tests.market import BOND, ROOT, SHARE

DELIVERY, RECEIPT = instruction(543, "D1"), instruction(541, "R1")


@pytest.fixture
def swift(market):
    with write_transaction():
        for code in "AB":
            Participant.objects.filter(pk=code).update(bic=f"{code * 4}KZ22")
    choose(market, "A", "B")
    yield market
    assert not DeliveryFailure.objects.exists()


def test_an_instruction_is_alleged_matched_explained_and_confirmed_once(swift):
    take(swift, "A", instruction(543, "D1", agent=":95P::REAG//BBBBKZ22XXX"))
    [status], [alleged] = collect(swift, "A"), collect(swift, "B")
    assert (linked(status.values), statuses(status.values)) == (
        "D1",
        ["IPRC PACK", "MTCH NMAT CMIS"],
    )
    assert (alleged.type, alleged.values["direction"], alleged.values["account"]) == (
        "578",
        "DELI",
        "NONREF",
    )

    swift.credit("B", 100)
    receive(swift, "B", sese_023("R1", "RECE"))
    forecasts.refresh(swift.now)
    assert statuses(collect(swift, "A")[-1].values)[1:] == ["MTCH MACH", "SETT PEND LACK"]
    removed, status = collect(swift, "B")
    assert (removed.values["function"], linked(removed.values, "PREV")) == (
        "REMO",
        alleged.reference,
    )
    assert statuses(status.values)[-1] == "SETT PEND CLAC"

    swift.give("A-H", 10)
    swift.at("12:00")
    for party, number, reference in (("A", "547", "D1"), ("B", "545", "R1")):
        [done] = collect(swift, party)
        assert (done.type, linked(done.values), done.values["quantity"]) == (
            number,
            reference,
            ("UNIT", 10),
        )
        assert done.values["amounts"] == [{"sums": [("ESTT", ("KZT", 100))]}]
    assert collect(swift, "A") == []


def test_the_reason_follows_a_later_forecast_and_turns_to_failing(swift):
    swift.give("A-H", 10)
    take(swift, "A", DELIVERY)
    take(swift, "B", RECEIPT)
    collect(swift, "B")
    forecasts.refresh(swift.now)
    assert [statuses(one.values)[-1] for one in collect(swift, "B")] == ["SETT PEND MONY"]
    forecasts.refresh(swift.at("04-07 10:00").now)
    assert statuses(collect(swift, "B", 548)[-1].values)[-1] == "SETT PENF MONY"


def test_a_free_delivery_of_a_face_amount_is_confirmed_as_one(swift):
    swift.send(
        "products", isin="KZX000000088", name="Облигация", kind="bond", currency="KZT", nominal=1000
    )
    swift.give("A-H", 5, "KZX000000088")
    take(swift, "A", instruction(542, "D1", isin="KZX000000088", quantity="FAMT/5000,"))
    take(swift, "B", instruction(540, "R1", isin="KZX000000088", quantity="UNIT/5,00"))
    [given], [got] = collect(swift, "A"), collect(swift, "B")
    assert (given.type, got.type, got.values["quantity"]) == ("546", "544", ("FAMT", 5000))
    assert got.values["security"].description == "Obligatsiya"


def test_a_trade_that_settles_in_parts_has_a_confirmation_for_each(swift):
    for account in ("A-H", "B-H"):
        swift.granted("account_amendments", account=account, settles_in_part="yes")
    swift.give("A-H", 4)
    swift.credit("B", 100)
    swift.trade("T1", "A-H", "B-H", 10, 10)
    [first] = collect(swift.at("04-08 18:00"), "B", 545)
    swift.at("04-09 09:30").give("A-H", 6)
    [last] = collect(swift.at("13:30"), "B", 545)
    names = ("in_part", "quantity", "settled_before", "remaining")
    assert [[one.values.get(name) for name in names] for one in (first, last)] == [
        ["PAIN", ("UNIT", 4), None, ("UNIT", 6)],
        ["PARC", ("UNIT", 6), ("UNIT", 4), None],
    ]
    assert linked(first.values) == linked(last.values) == "T1"
    assert {one.about for one in Dispatch.objects.filter(type="545")} == {"T1"}


def test_resent_messages_copies_and_duplicates_instruct_nothing_twice(swift):
    copy, duplicate = (instruction(543, "D1", function=f"NEWM/{m}") for m in ("COPY", "DUPL"))
    assert "original has not come" in refusals(swift, "A", copy)[0]
    tally = take(swift, "A", duplicate, DELIVERY, copy, DELIVERY.replace("-}", "-}{5:{PDE:}}"))
    assert (tally.taken, tally.repeats, tally.refused) == (1, 3, [])
    assert refusals(swift, "A", instruction(543, "D1", quantity="UNIT/11,"))[0].startswith(
        "duplicate"
    )
    amendment = instruction(543, "D2", general=block("LINK", ":20C::PREV//D1"))
    tally = take(swift, "A", amendment, amendment)
    assert (tally.taken, tally.repeats, swift.status("D1")) == (1, 1, "cancelled")
    take(swift, "B", RECEIPT)
    too_late = instruction(543, "D3", general=block("LINK", ":20C::PREV//D2"))
    assert "Cancel D2 first" in refusals(swift, "A", too_late)[0]
    assert take(swift, "A", cancellation(543, "C1", "D2"), too_late, too_late).taken == 2


def test_a_matched_instruction_is_cancelled_by_both_sides(swift):
    take(swift, "A", DELIVERY)
    take(swift, "B", RECEIPT)
    assert "36B" in refusals(swift, "A", cancellation(543, "C1", "D1", quantity="UNIT/5,"))[0]
    assert refusals(swift, "B", cancellation(541, "C1", "D1"))[0].startswith("unknown")
    tally = take(swift, "A", cancellation(543, "C1", "D1"), cancellation(543, "D1", "D1"))
    assert (tally.taken, tally.repeats) == (1, 1)
    assert statuses(collect(swift, "A")[-1].values)[0] == "IPRC CANP CONF"
    assert statuses(collect(swift, "B")[-1].values)[0] == "IPRC CPRC"
    take(swift, "B", cancellation(541, "C2", "R1"))
    assert [statuses(one.values) for one in collect(swift, "A")] == [["IPRC CAND"]]


def test_a_long_reference_and_an_odd_account_lead_back(swift):
    swift.send("accounts", account="ҚОР_1", participant="A", type="house")
    terms = {"direction": "deliver", "counterparty": "B", "isin": SHARE, "quantity": 10}
    long = "Сделка номер 1 от 6 апреля"
    swift.send("instructions", long, account="ҚОР_1", settlement_date="2026-04-06", **terms)
    [status], _alleged = collect(swift, "A"), collect(swift, "B")
    assert status.values["narrative"] == "Sdelka nomer 1 ot 6 aprelya"
    account = f":97A::SAFE//{status.values['account']}"
    take(swift, "A", cancellation(542, "C1", linked(status.values), account=account))
    assert swift.status(long) == "cancelled"
    assert [one.values["function"] for one in collect(swift, "B")] == ["CANC"]


@pytest.mark.parametrize(
    ("text", "refusal", "reason"),
    [
        (instruction(543, "X", account=":97A::SAFE//C-H"), "forbidden", "NARR"),
        (wrapped(543, text_of(543, "X"), "BBBBKZ22"), "forbidden 1", "NARR"),
        (instruction(543, "X", account=":97A::SAFE//NONE"), "unknown account", "SAFE"),
        (instruction(543, "X", isin="KZX000000096"), "unknown isin", "DSEC"),
        (instruction(543, "X", quantity="UNIT/1,5"), "invalid 36B", "DQUA"),
        (instruction(543, "X", isin=BOND, quantity="FAMT/1000,"), "invalid 36B", "DQUA"),
        (DELIVERY.replace("KZT", "USD"), "invalid 19A", "DMON"),
        (DELIVERY.replace("KZT", "NKZT"), "invalid 19A", "DMON"),
        (DELIVERY.replace("100,", "1,005"), "invalid 19A", "DMON"),
        (DELIVERY.replace("0406", "0401"), "too_late", "DDAT"),
        (instruction(543, "X", agent=":95P::REAG//NONEKZ22"), "unknown 95P", "ICAG"),
        (
            instruction(543, "X", settlement=block("SETPRTY", ":95P::PSET//MGTCBEBE")),
            "invalid 95P",
            "DEPT",
        ),
        (instruction(543, "X", settlement=":22F::STCO//PART\n"), "invalid 22F::STCO", "NARR"),
        (
            instruction(543, "X", general=block("LINK", ":22F::LINK//WITH", ":20C::PREV//Y")),
            "invalid 22F::LINK",
            "NARR",
        ),
        (instruction(543, "X", function="PREA"), "invalid 23G", "NARR"),
        (DELIVERY.replace(":16S:FIAC", ":16S:FIAK"), "invalid Line 13", "NARR"),
    ],
    ids=range(16),
)
def test_a_refused_message_gets_its_reason_and_the_next_is_imported(swift, text, refusal, reason):
    assert refusals(swift, "A", text)[0].startswith(refusal)
    file = upload(swift, swift.person("submitter", "A"), text + instruction(543, "GOOD"))
    assert (file.taken, file.refused) == (1, 1)
    assert [statuses(one.values)[-1] for one in collect(swift, "A")] == [
        "MTCH NMAT CMIS",
        f"IPRC REJT {reason}",
    ]


def test_an_account_among_the_parties_must_match_only_if_it_is_the_counterpartys_here(swift):
    client = [
        block("SETPRTY", ":95Q::SELL//A CLIENT", f":97A::SAFE//{a}") for a in ("94999", "A-O")
    ]
    take(swift, "B", *(instruction(541, f"R{n}", settlement=one) for n, one in enumerate(client)))
    take(swift, "B", instruction(541, "R2", agent=":95P::DEAG//AAAAKZ22\n:97A::SAFE//A-H"))
    named = [swift.request(f"R{number}").counterparty_account for number in range(3)]
    assert named == ["", "A-O", "A-H"]


def test_a_time_with_an_offset_counts_for_its_day_in_astana(swift):
    take(swift, "A", instruction(543, "D1", date=":98E::SETT//20260406200000/00"))
    assert str(swift.request("D1").settlement_date) == "2026-04-07"


def test_a_previewed_file_imports_what_it_showed(swift):
    sender = swift.person("submitter", "A")
    text = DELIVERY + "rubbish\n" + cancellation(543, "C1", "D1") + instruction(543, "D2")
    file = upload(swift, sender, text, uploads.WEB)
    assert (file.status, file.taken, file.refused) == (Upload.CHECKED, 3, 1)
    assert not Request.objects.filter(kind="instructions").exists()
    uploads.accept(sender, swift.now, file, good_rows_only=True)
    assert (swift.status("D1"), swift.status("D2")) == ("cancelled", "unmatched")


def test_each_participant_is_sent_the_standard_that_it_chose(market):
    choose(market, "A")
    choose(market, "C", standard="none")
    for party in "ABC":
        connect(market, party)
        take(
            market,
            party,
            instruction(543, "D1", account=f":97A::SAFE//{party}-H", agent=":95R::REAG/QOIM/X"),
        )
    mailboxes.deliver(market.now)
    sorts = {p: {name.split("-")[0] for name in outbox_of(p)} - {"notice"} for p in "ABC"}
    assert sorts == {"A": {"MT548"}, "B": {"sese.024"}, "C": set()}


def test_a_file_of_messages_is_known_by_its_content_unless_it_is_a_table():
    for name, content in (("a.txt", DELIVERY), ("b", text_of(543, "D1")), ("c.fin", "?")):
        assert file_kinds.detect_standard(name, content.encode()) == "iso15022"
    assert file_kinds.detect_standard("transfers.csv", f'a,b\n"{DELIVERY}",1'.encode()) is None


def test_an_amount_too_long_for_its_field_is_reported_and_stops_nothing(swift):
    terms = {"direction": "deliver", "account": "A-H", "counterparty": "C", "isin": SHARE}
    swift.send(
        "instructions",
        quantity=10**6,
        amount="12345678901234.56",
        settlement_date="2026-04-06",
        **terms,
    )
    take(swift, "A", DELIVERY)
    assert [linked(one.values) for one in collect(swift, "A")] == ["D1"]
    assert "does not fit field 19A::SETT" in swift.notices("A")


def test_the_manuals_custodian_goes_from_its_mt543_to_its_mt547(demo, visit):
    custodian = Caller(User.objects.get(username="custodian").actor)
    sample = (ROOT / "replay/demo/mt543.fin").read_bytes()

    def received():
        mailboxes.deliver(site.now())
        return [one["type"] for one in custodian.get("iso15022/").json()["results"]]

    assert received()[-1] == "578"
    answer = custodian.post("iso15022/", sample, "text/plain").json()
    assert answer == {"taken": 1, "repeats": 0, "refused": []}
    assert received()[-1] == "548"
    authoriser = visit("custodian-authoriser")
    row = Request.objects.get(reference="SALE-1")
    authoriser.post(f"/portal/requests/{row.pk}/do/countersign/", {"version": row.version})
    assert "547" in received()
    file = Dispatch.objects.get(type="547")
    assert str(file) in authoriser.get("/portal/lists/messages/?q=SALE-1").text
    assert ":19A::ESTT//KZT80000,5\r\n" in authoriser.get(f"/portal/messages/{file.pk}/").text
