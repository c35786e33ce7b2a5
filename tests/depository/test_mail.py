"""Who is mailed what, and how often."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.core import mail
from django.core.files.base import ContentFile
from django.db import connection

from core.documents import Link
from core.messages import msg
from depository.models import DeliveryFailure, Notice, Participant
from depository.notifications import inbox, notices, outbox
from gateway.uploads import uploads
from tests import factories as rows
from tests.market import SHARE, as_csv
from web.common.middleware.per_request import group_mail


def mailed():
    mail.outbox.clear()
    outbox.send_mail()
    assert not DeliveryFailure.objects.exists()
    return [(one.to[0].partition("@")[0], one.subject, one.body) for one in mail.outbox]


def path_in(body):
    return re.search(r"http://127.0.0.1:8000(\S+)", body)[1]


@pytest.mark.parametrize("at_once_bytes", [0, 20_000])
def test_a_file_makes_one_mail_for_each_side_and_none_for_a_viewer(
    market, visit, monkeypatch, at_once_bytes
):
    monkeypatch.setattr(uploads, "AT_ONCE_BYTES", at_once_bytes)
    monkeypatch.setattr("depository.requests.row_import.MOST_REQUESTS", 7)
    ann, _bob = market.person("submitter", "A", "ann"), market.person("submitter", "B", "bob")
    market.person("viewer", "A")
    mailed()
    content = as_csv([rows.TransferRow(to_account="B-H") for _row in range(30)]).encode()
    upload = uploads.receive(ann, market.now, "transfers", "t.csv", ContentFile(content), "web")
    uploads.process_waiting()
    uploads.accept(ann, market.now, upload, good_rows_only=False)
    uploads.process_waiting()

    (first, subject, body), (second, _subject, theirs) = sorted(mailed())
    assert (first, second) == ("ann", "bob") and "t.csv is imported: 30 rows" in subject
    assert path_in(body) == f"/portal/uploads/{upload.pk}/"
    assert "pending: 30" in theirs and "inbox: 10." in theirs and "t.csv" not in theirs
    assert visit("bob").get(path_in(theirs)).status_code == 200
    unfiled = Notice.objects.filter(request__kind="transfers", filed=False)
    assert [unfiled.filter(party=party).count() for party in "AB"] == [30, 30]


def test_a_bundle_waits_until_it_is_whole_and_holds_up_no_other(real_market):
    def by_the_worker():
        def work():
            try:
                return [subject for _reader, subject, _body in mailed()]
            finally:
                connection.close()

        with ThreadPoolExecutor() as pool:
            return pool.submit(work).result()

    real_market.person("submitter", "A")
    mailed()
    with notices.one_mail_bundle():
        real_market.credit("A", 1)
        Notice.objects.create(party="A", at=real_market.now, message=msg("Apart").to_json())
        assert by_the_worker() == ["Qoima: Apart"]
        real_market.credit("A", 2)
    [subject] = by_the_worker()
    assert subject.startswith("Qoima: 2 notices.")


def test_what_one_click_does_makes_one_mail(market, rf):
    market.person("submitter", "A")
    sent = [market.send("lodgements", **rows.LodgementRow()) for _row in range(3)]
    assert len(mailed()) >= 3
    group_mail(lambda _request: [market.do(one.reference, "approve") for one in sent])(rf.post("/"))
    [(_reader, _subject, body)] = mailed()
    assert "approved: 3" in body and all(f"/requests/{one.pk}/" in body for one in sent)


def test_a_mail_has_the_details_and_links_to_the_readers_own_site(market):
    market.person("submitter", "A"), market.person("operator")
    mailed()
    row = market.send("lodgements", account="A-H", isin=SHARE, quantity=1234)
    notices.alert_staff(market.act(), msg("Look"), row.link)
    notices.notify(market.act(), ["A"], msg("Look"), Link("", "outbox"))
    own, staffs, pageless = (body for _reader, _subject, body in mailed())
    assert all(part in own for part in ("A-H", SHARE, "Quantity: 1,234", "/portal/mail/"))
    assert [path_in(body) for body in (own, staffs, pageless)] == [
        f"/portal/requests/{row.pk}/",
        f"/admin/requests/{row.pk}/",
        "/portal/lists/notices/",
    ]


def test_each_user_chooses_at_once_a_digest_or_none(market, visit):
    Participant.objects.filter(pk="A").update(email="none@example.invalid")
    market.credit("A", 7)
    mailed()
    for choice, role in (("at_once", "viewer"), ("digest", "submitter"), ("none", "authoriser")):
        client = visit(market.person(role, "A", choice))
        assert client.post("/portal/mail/", {"choice": "hourly"}).status_code == 200
        assert client.post("/portal/mail/", {"choice": choice}).status_code == 302
    assert client.post("/portal/mail/", {"test": ""}).status_code == 403
    market.credit("A", 1), market.credit("A", 2)
    assert [reader for reader, _subject, _body in mailed()] == ["at_once", "at_once"]
    market.now = market.moment("04-07 07:59")
    assert not mailed()
    market.now = market.moment("08:00")
    [(reader, subject, body)] = mailed()
    assert (reader, subject) == ("digest", "Qoima: Your digest: 2 notices.")
    assert "1.00" in body and "2.00" in body and "7.00" not in body
    market.now = market.moment("04-08 08:00")
    assert not mailed()


def test_the_inbox_marks_only_what_it_showed_and_only_for_its_reader(market, visit):
    reader, colleague = market.person("viewer", "A"), market.person("submitter", "A")
    for person in (reader, colleague):
        inbox.mark_all_read(person, up_to=10**18)
    for number in range(60):
        notices.notify(market.act(), "AB", msg("{text}", text=f"item-{number}-"))
    client = visit(reader)
    client.get("/portal/lists/notices/?format=csv")
    for new in (1, 0):
        assert client.get("/portal/lists/notices/?q=item-3-").text.count(">new<") == new
    assert inbox.unread(reader).count() == 59
    page = client.get("/portal/lists/notices/").text
    assert inbox.unread(reader).count() == 9
    notices.notify(market.act(), "A", msg("Since"))
    client.post(re.search(r"/portal/inbox/read/[^\"]+", page)[0])
    assert [inbox.unread(person).count() for person in (reader, colleague)] == [1, 61]
