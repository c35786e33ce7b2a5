"""A broker's file of clients is decided once, and answered once."""

import csv

import pytest
from django.core.files.base import ContentFile

from core.actors import CSD
from depository.models import Account, Notice, Request
from gateway.files import limits
from gateway.reports import REPORTS
from gateway.sftp import mailboxes
from gateway.uploads import account_files, uploads
from operations.audit import full_audit
from tests.market import refused
from tests.web.desk import review, sign

CLIENTS = """reference,participant,account,nin,holder
N1,A,C1,1001,Aida
N2,A,,1002,Bolat
N3,A,C3,1001,Aida again
N4,A,C1,1004,Dana
N5,B,C5,1005,Not ours
N6,A,C6,1006,Erlan
"""


@pytest.fixture(autouse=True)
def short_parts(monkeypatch):
    monkeypatch.setattr(account_files, "ROWS_IN_A_PART", 2)
    monkeypatch.setattr(limits, "MAX_REQUEST_ROWS", 3)


def send(market):
    clerk, content = market.person("submitter", "A"), ContentFile(CLIENTS.encode())
    upload = uploads.receive(clerk, market.now, "bulk_accounts", "c.csv", content, uploads.API)
    return upload, account_files.request_of(upload)


def statuses():
    return dict(Request.objects.filter(kind="bulk_accounts").values_list("reference", "status"))


def test_staff_see_the_exceptions_approve_once_and_the_broker_gets_one_notice(market, visit):
    before = Notice.objects.count()
    upload, file = send(market)
    assert Notice.objects.count() == before + 1
    assert list(Request.waiting_for(CSD)) == [file]

    operator = visit(market.person("operator"))
    page = review(operator, [file])
    for text in ("The same client as in N1.", "That code is taken.", "only for itself"):
        assert text in page.text
    sign(operator, page)
    account_files.advance_all()

    [notice] = Notice.objects.order_by("pk")[before + 1 :]
    assert "Accounts opened: 3. Rows that opened none: 3." in str(notice.text)
    address = f"/portal/uploads/{upload.pk}/file/?result=csv"
    content = visit(market.person("viewer", "A")).get(address).getvalue()
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert [(row["reference"], row["status"], bool(row["cause"])) for row in rows] == [
        ("N1", "completed", False),
        ("N2", "completed", False),
        ("N3", "rejected", True),
        ("N4", "rejected", True),
        ("N6", "completed", False),
        ("N5", "refused", True),
    ]
    assert Account.objects.get(pk=rows[1]["account"]).holder == "Bolat"
    assert visit(market.person("viewer", "B")).get(address).status_code == 404
    by_sftp = dict(mailboxes._files_for(market.act("A"), notice, "none"))
    assert by_sftp[f"{file.reference}.result.csv"] == content
    assert ("N1", "bulk_accounts", "completed") in REPORTS["requests"].rows(market.act("A"))
    assert operator.get(f"/admin/requests/{file.pk}/").status_code == 200
    assert full_audit.faults() == []


@pytest.mark.parametrize(
    ("action", "by", "status"), [("reject", CSD, "rejected"), ("cancel", "A", "cancelled")]
)
def test_a_file_that_is_turned_down_spares_the_rows_decided_alone(market, action, by, status):
    _upload, file = send(market)
    market.do("N1", "approve")
    market.do(file.reference, action, by=by)
    account_files.advance_all()
    assert statuses() == {"N1": "completed"} | dict.fromkeys(("N2", "N3", "N4", "N6"), status)
    assert market.status(file.reference) == status


def test_a_file_ends_once_every_row_is_decided_alone_and_a_duplicate_waits_for_nobody(market):
    _upload, file = send(market)
    with refused("forbidden"):
        market.do(file.reference, "approve", by="A")
    for reference in statuses():
        market.do(reference, "reject")
    assert Notice.objects.filter(request__kind="bulk_accounts", status="rejected").count() == 5
    send(market)
    account_files.advance_all()
    assert market.status(file.reference) == "completed"
    assert not Request.objects.filter(is_open=True).exists()
