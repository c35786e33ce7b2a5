"""Whatever can happen live can be rehearsed: other senders, declared days, outages, documents."""

from inspect import cleandoc

import pytest

from core.clock import local
from core.models import DeclaredDay
from core.parsing import parse_datetime
from depository.models import Notice, Request
from ledger.models import Position
from operations.models import Step
from replay.runner import Replay
from replay.sources import ReplayInputError
from settlement.models import Obligation
from tests.market import REGISTER, SHARE, as_csv

STATEMENT = """
    :20:ST1
    :25:KZ86125KZT5004100100
    :28C:1/1
    :60F:C260406KZT0,00
    :61:2604060406C700,00NTRFNONREF//B1
    :86:From a stranger
    :62F:C260406KZT700,00
    -"""
INSTRUCTION = f"""<Document><SctiesSttlmTxInstr><TxId>I1</TxId>
    <SttlmTpAndAddtlParams><SctiesMvmntTp>DELI</SctiesMvmntTp><Pmt>FREE</Pmt></SttlmTpAndAddtlParams>
    <TradDtls><SttlmDt><Dt><Dt>2026-04-08</Dt></Dt></SttlmDt></TradDtls>
    <FinInstrmId><ISIN>{SHARE}</ISIN></FinInstrmId>
    <QtyAndAcctDtls><SttlmQty><Qty><Unit>5</Unit></Qty></SttlmQty>
    <SfkpgAcct><Id>A-H</Id></SfkpgAcct></QtyAndAcctDtls>
    <RcvgSttlmPties><Pty1><Id><PrtryId><Id>B</Id></PrtryId></Id></Pty1></RcvgSttlmPties>
    </SctiesSttlmTxInstr></Document>"""


@pytest.fixture
def replay(db, tmp_path):
    def run(until=None, warn=pytest.fail, **files):
        register = {name: as_csv(rows) for name, rows in REGISTER.items()}
        for name, text in (register | files).items():
            (tmp_path / f"{name}.csv").write_text(cleandoc(text))
        replay = Replay(tmp_path, until and parse_datetime(f"2026-{until}"), warn)
        replay.run()
        return sorted((one.file, one.line, one.reference, one.code) for one in replay.refusals)

    return run


def when(moment):
    return f"{local(moment):%m-%d %H:%M}"


def test_by_names_the_sender_and_an_unknown_or_unfit_one_is_refused(replay):
    refused = replay(
        lodgements=f"""at,reference,account,isin,quantity,by
            2026-04-06 10:00,L1,A-H,{SHARE},5,a
            2026-04-06 10:00,L2,A-H,{SHARE},5,B
            2026-04-06 10:00,L3,A-H,{SHARE},5,Z
            2026-04-06 10:00,L4,A-H,{SHARE},5,CSD
            2026-04-06 10:00,L5,B-H,{SHARE},5,""",
        cash_credits="""at,reference,participant,currency,amount,by
            2026-04-06 10:00,M1,A,KZT,5,A""",
    )
    assert [one[2:] for one in refused] == [
        ("M1", "forbidden"),
        ("L2", "forbidden"),
        ("L3", "unknown"),
        ("L4", "unknown"),
    ]
    assert dict(Request.objects.values_list("reference", "sender")) == {"L1": "A", "L5": "B"}


def test_each_row_of_a_bulk_file_has_its_own_sender(replay):
    refused = replay(
        trades=f"""at,reference,isin,quantity,price,seller_account,buyer_account,by
            2026-04-06 12:00,T1,{SHARE},5,10,A-H,B-H,
            2026-04-06 12:00,T2,{SHARE},5,10,A-H,B-H,A
            2026-04-06 12:00,T3,{SHARE},5,10,A-H,B-H,@BANK
            2026-04-06 12:00,T4,{SHARE},5,10,A-H,B-H,""",
        prices=f"""at,isin,last,by
            2026-04-06 12:00,{SHARE},5,A
            2026-04-06 12:00,{SHARE},6,A""",
    )
    assert refused == [
        ("prices.csv", 2, "", "forbidden"),
        ("prices.csv", 3, "", "forbidden"),
        ("trades.csv", 3, "T2", "forbidden"),
        ("trades.csv", 4, "T3", "invalid"),
    ]
    assert sorted(Obligation.objects.values_list("reference", flat=True)) == ["T1", "T4"]


def test_a_day_is_declared_at_its_moment_or_else_at_set_up(replay):
    refused = replay(
        "04-06 18:00",
        calendar="""at,date,kind
            2026-04-06 15:00,2026-04-09,closed
            ,2026-04-07,closed
            2026-04-07 15:00,2026-04-20,closed
            soon,2026-04-21,closed""",
    )
    assert refused == [("calendar.csv", 5, "", "invalid")]
    assert sorted(day.day for day in DeclaredDay.objects.values_list("day", flat=True)) == [7, 9]
    told = [
        when(one.at)
        for one in Notice.objects.filter(party="A")
        if "The calendar has changed. " in str(one.text)
    ]
    assert told == ["04-06 15:00"]


OUTAGE = {
    "outages": """from,until
        2026-04-06 20:00,2026-04-07 08:00
        2026-04-06 17:30,2026-04-06 20:00""",
    "cash_credits": """at,reference,participant,currency,amount
        2026-04-06 10:00,M1,A,KZT,5
        2026-04-06 19:00,M2,A,KZT,5""",
    "withdrawals": """at,reference,participant,currency,amount
        2026-04-06 17:30,W1,A,KZT,5""",
}


def test_what_falls_in_an_outage_happens_at_its_end_steps_first_and_late(replay):
    assert replay(**OUTAGE) == []
    steps = Step.objects.exclude(done_at=None)
    missed = [one for one in steps if "04-06 17:30" <= when(one.due_at) < "04-07 07:59"]
    assert {"cut_off", "close"} <= {one.name for one in missed}
    assert {(when(one.done_at), one.late) for one in missed} == {("04-07 08:00", True)}
    assert all(one.done_at == one.due_at and not one.late for one in steps if one not in missed)
    assert [(row.reference, when(row.received_at)) for row in Request.objects.order_by("pk")] == [
        ("M1", "04-06 10:00"),
        ("W1", "04-07 08:00"),
        ("M2", "04-07 08:00"),
    ]


def test_a_replay_that_ends_in_an_outage_shows_the_books_as_they_were_left(replay):
    assert replay("04-06 23:30", **OUTAGE) == []
    assert when(Step.objects.filter(done_at=None).first().due_at) == "04-06 17:30"
    assert [row.reference for row in Request.objects.all()] == ["M1"]


@pytest.mark.parametrize("row", ["2026-04-07,2026-04-06", "2026-04-07,later", "2026-04-07,"])
def test_an_outage_that_makes_no_sense_stops_the_replay(replay, row):
    with pytest.raises(ReplayInputError, match=r"outages\.csv, line 2: until"):
        replay(outages=f"from,until\n{row}")


def test_documents_come_from_the_bank_or_a_participant_and_only_from_their_folder(replay, tmp_path):
    inside, outside = tmp_path / "documents", tmp_path / "elsewhere" / "day.sta"
    for path in (inside / "day.sta", outside):
        path.parent.mkdir()
        path.write_text(cleandoc(STATEMENT))
    (inside / "one.xml").write_text(INSTRUCTION)
    (inside / "link.sta").symlink_to(outside)
    refused = replay(
        documents=f"""at,file,by
            2026-04-06 10:00,day.sta,
            2026-04-06 10:00,one.xml,A
            2026-04-06 10:01,one.xml,C
            2026-04-06 10:01,day.sta,A
            2026-04-06 10:01,absent.sta,
            2026-04-06 10:01,../elsewhere/day.sta,
            2026-04-06 10:01,{outside},
            2026-04-06 10:01,link.sta,"""
    )
    assert [one[2:] for one in refused] == [
        ("one.xml", "forbidden"),
        ("day.sta", "invalid"),
        ("absent.sta", "unknown"),
        ("../elsewhere/day.sta", "invalid"),
        (str(outside), "invalid"),
        ("link.sta", "invalid"),
    ]
    assert Position.objects.get(holder="@SUSPENSE").balance == 700_00
    assert Request.objects.get(reference="I1").sender == "A"


def test_a_name_in_the_order_that_is_no_kind_is_left_out_with_a_warning(replay, monkeypatch):
    monkeypatch.setattr("replay.folder.TIMED", ("auctions",))
    warnings = []
    assert replay("04-06 09:00", warnings.append, auctions="at,reference") == []
    assert warnings == ["auctions.csv is no known kind of file, and is left out."]
