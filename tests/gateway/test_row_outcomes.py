"""A file's rows: what the preview foresees, when it is due, and what becomes of each."""

from importlib import import_module

import pytest
from django.core.files.base import ContentFile
from django.db import transaction

from core.actors import CSD
from core.acts import write_transaction
from core.database import execute
from depository.models import Notice, Participant, Request
from depository.requests.bulk import BulkKind
from depository.requests.declarations import Sender
from depository.requests.field_input import read_request
from depository.requests.kinds import KINDS
from gateway.models import Upload
from gateway.uploads import row_outcomes, uploads
from tests import factories as rows
from tests.depository.requests.samples import samples, stage
from tests.gateway.test_api import Caller, activate_tokens
from tests.market import SHARE, as_csv

CREDIT = {"reference": "M", "participant": "A", "currency": "KZT", "amount": 5}


@pytest.fixture
def broker(market):
    market.give("A-H", 100)
    return market.person("authoriser", "A")


def previewed(market, by, kind, lines):
    file = ContentFile(as_csv(lines).encode())
    return uploads.receive(by, market.now, kind, "f.csv", file, uploads.WEB)


def taken(market, by, kind, lines):
    upload = previewed(market, by, kind, lines)
    return uploads.accept(by, market.now, upload, good_rows_only=True)


def holds(upload):
    return list(upload.previewed.order_by("line").values_list("hold", flat=True))


def transfers(*quantities, **more):
    return [
        rows.TransferRow(reference=f"F{number}", quantity=quantity, **more)
        for number, quantity in enumerate(quantities, 1)
    ]


def signature(upload):
    return Request.objects.get(kind="file_signatures", data__upload=str(upload.pk))


def test_the_preview_warns_of_a_row_that_earlier_rows_leave_uncovered(market, broker, visit):
    upload = previewed(market, broker, "transfers", transfers(60, 60, 30))
    assert holds(upload) == ["", "uncovered", ""]
    page = visit(broker).get(f"/portal/uploads/{upload.pk}/").text
    assert "Rows that will wait for securities or cash: 1." in page
    assert f"it needs 60 of Tenge share ({SHARE}), and A-H has 10 available" in page


def test_a_row_that_a_later_one_covers_is_no_worry(market, broker):
    back = rows.TransferRow(from_account="A-O", to_account="A-H", quantity=5)
    assert holds(previewed(market, broker, "transfers", [back, *transfers(5)])) == ["", ""]


@pytest.mark.parametrize(
    ("kind", "row", "more", "first"),
    [
        ("transfers", rows.TransferRow, {"to_account": "B-H"}, "both"),
        ("transfers", rows.TransferRow, {"due_date": "2026-04-08"}, "open"),
        ("uplifts", rows.LodgementRow, {}, "staff"),
        ("security_interests", rows.PledgeRow, {}, "staff"),
        ("instructions", rows.InstructionRow, {}, "unmatched"),
    ],
)
def test_rows_that_go_later_are_covered_in_turn(market, broker, kind, row, more, first):
    lines = [row(quantity=60, **more), row(quantity=60, **more)]
    assert holds(previewed(market, broker, kind, lines)) == [first, "uncovered"]


def test_an_action_is_followed_and_tells_nothing_of_anothers_balance(market, broker):
    market.send("transfers", by=broker, **transfers(500, to_account="B-H")[0])
    lines = [{"reference": "F1", "action": "agree"}]
    upload = taken(market, market.person("authoriser", "B"), "actions", lines)
    assert holds(upload) == ["staff"]
    [row] = row_outcomes.result_file(upload)[1]
    assert row[4:] == ("pending", "Waiting for the depository's staff.")


def test_a_file_follows_its_rows_to_their_end(market, broker, visit):
    upload, client = taken(market, broker, "transfers", transfers(60, 60)), visit(broker)
    address = f"/portal/uploads/{upload.pk}/"
    assert (upload.status, upload.outcome) == ("done", "rows_open")
    assert str(Notice.objects.latest("pk").text).endswith("1 row is still open.")
    assert "rows open" in client.get("/portal/lists/uploads/").text
    page = client.get(f"{address}?status=pending").text
    assert "A-H has 40 available" in page and ">F2<" in page and ">F1<" not in page
    market.give("A-H", 20)
    assert (upload.outcome, upload.statuses) == ("done", {"completed": 2})
    assert "hx-trigger" not in client.get(address).text


def test_a_lapsed_row_is_an_exception(market, broker):
    upload = taken(market, broker, "transfers", transfers(60, 60))
    market.at("23:30")
    assert upload.outcome == "done_with_exceptions"
    assert upload.statuses == {"completed": 1, "lapsed": 1}


def test_a_rejection_that_the_file_asked_for_is_no_exception(market, broker):
    market.send("transfers", by=broker, **transfers(5, to_account="B-H")[0])
    lines = [{"reference": "F1", "action": "decline", "value": "Not ours"}]
    upload = taken(market, market.person("authoriser", "B"), "actions", lines)
    assert (upload.outcome, upload.statuses) == ("done", {"rejected": 1})


def test_the_rows_come_in_pages(market, broker, visit):
    upload = taken(market, broker, "transfers", transfers(*[1] * 130))
    page = visit(broker).get(f"/portal/uploads/{upload.pk}/?page=2").text
    assert "Rows 101 to 130 of 130" in page and ">F130<" in page and ">F100<" not in page


def test_a_machine_gets_the_outcomes_of_a_file_that_nobody_previewed(market, broker):
    caller = Caller(broker)
    activate_tokens()
    file = caller.post("files/of/transfers/", as_csv(transfers(60, 60, "x")), "text/csv").json()
    assert (file["status"], file["outcome"], file["open_rows"]) == ("done", "rows_open", 1)
    assert file["statuses"] == {"completed": 1, "pending": 1}
    lines = caller.get(f"files/{file['id']}/result/").getvalue().decode().splitlines()
    assert [line.split(",")[4] for line in lines] == ["status", "completed", "pending", "refused"]


def test_the_rows_of_earlier_files_are_linked(market, broker):
    upload = taken(market, broker, "transfers", transfers(60, 60, "x"))
    upload.rows.all().delete()
    execute(import_module("gateway.migrations.0013_link_earlier_rows").LINK)
    assert upload.statuses == {"completed": 1, "pending": 1}


@pytest.mark.parametrize(("sent_at", "due_at"), [("10:55", "11:00"), ("11:05", "17:30")])
def test_a_file_of_credits_is_due_when_a_single_credit_is(market, sent_at, due_at):
    operator = market.at("10:55").person("operator")
    upload = previewed(market, operator, "cash_credits", [CREDIT])
    uploads.accept(operator, market.at(sent_at).now, upload, good_rows_only=False)
    single = market.send("cash_credits", by=operator, **CREDIT)
    assert signature(upload).due_at == single.due_at == market.moment(due_at)


def test_a_file_is_due_with_its_most_urgent_row(market, broker):
    with write_transaction():
        Participant.objects.filter(pk="A").update(four_eyes=True)
    lines = [rows.TransferRow(due_date=day) for day in ("2026-04-10", "2026-04-08", "2026-04-09")]
    upload = taken(market, broker, "transfers", lines)
    assert signature(upload).due_at == market.moment("04-08 17:45")


def test_a_file_of_actions_is_due_with_what_it_acts_on(market):
    market.credit("A", 5)
    withdrawal = market.send("withdrawals", **CREDIT)
    lines = [{"reference": "M", "action": "approve"}]
    upload = taken(market, market.person("operator"), "actions", lines)
    assert signature(upload).due_at == withdrawal.due_at == market.moment("14:00")


def test_a_file_of_any_kind_can_be_foreseen(db, monkeypatch):
    market = stage()
    monkeypatch.setattr("core.site.wall_clock", lambda: market.now)
    people = {party: market.person("authoriser", party, is_administrator=True) for party in "ABCKX"}
    people[CSD] = market.person("supervisor")
    for name, sample in samples().items():
        kind, row = KINDS[name], {"reference": "ONE"} | sample
        if issubclass(kind, BulkKind):
            continue
        row = {column.rstrip("_"): str(value) for column, value in row.items() if column != "by"}
        is_staffs = Sender.STAFF in kind.senders
        party = CSD if is_staffs else read_request(kind, market.now, row).owner()
        party = sample["by"] if sample.get("by") in people else party
        with transaction.atomic():
            upload = previewed(market, people[party], name, [row])
            assert upload.status == Upload.CHECKED, name
            assert upload.due_at, (name, list(upload.faults.values_list("message")))
            transaction.set_rollback(True)
