"""What one participant asks for in bulk delays nobody else's payments, files, mail or calls."""

from datetime import timedelta
from unittest.mock import patch
from zlib import crc32

import psycopg
import pytest
from django.core.cache import caches
from django.core.files.base import ContentFile
from django.db import connection
from redis import RedisError

from cash.models import PaymentOrder
from core.messages import msg
from core.models import AuditRecord
from depository.models import Notice, Request
from depository.notifications import delivery_failures, notices, outbox
from gateway import tasks
from gateway.api.authentication import TokenThrottle
from gateway.sftp import mailboxes
from gateway.storage import files
from gateway.uploads import quotas, uploads
from tests.gateway.test_api import Caller, activate_tokens
from tests.gateway.test_mailboxes import connect, paying  # noqa: F401 (a fixture)
from tests.market import SHARE, refused


def notify(market, parties):
    for party in parties:
        notices.notify(market.act(), [party], msg("Late batch"))


def test_what_comes_during_anothers_backlog_leaves_in_the_next_round(market, monkeypatch):
    for party in "AB":
        connect(market, party)
    mailboxes.deliver(market.now)
    monkeypatch.setattr(delivery_failures, "TURN_SECONDS", 0)
    notify(market, "AAAAA")
    left = []

    def put(party, name, content):
        left.append(party)
        if len(left) == 2:
            notify(market, "B")

    monkeypatch.setattr(mailboxes, "_put", put)
    monkeypatch.setattr(mailboxes, "order_payments", lambda now: left.append("$"))
    mailboxes.deliver(market.now)
    assert "".join(left) == "$A$AB$A$A$A"


def test_payments_have_a_task_that_does_nothing_else(paying):  # noqa: F811
    tasks.deliver_payments()
    assert set(PaymentOrder.objects.values_list("filed", flat=True)) == {True}
    assert Notice.objects.filter(filed=False).exists()


def test_participants_take_turns_in_the_mail(market, monkeypatch):
    Notice.objects.update(mailed=True)
    monkeypatch.setattr(outbox, "BATCH", 4)
    notify(market, "AAAAAABC")
    outbox.send_mail()
    assert [one.party for one in Notice.objects.filter(mailed=False)] == ["A"] * 4


@pytest.mark.parametrize("has_broker", [True, False])
def test_a_participants_tokens_share_one_rate_limit(market, monkeypatch, has_broker):
    first, second, other = (Caller(market.person("submitter", party)) for party in "AAB")
    activate_tokens()
    monkeypatch.setitem(TokenThrottle.THROTTLE_RATES, "token", "2/minute")
    monkeypatch.setattr(TokenThrottle, "timer", lambda _self: 45)
    add = caches["hints"].add
    with patch.object(caches["hints"], "add", side_effect=add if has_broker else RedisError):
        answers = [caller.get("feed/") for caller in (first, second, second, other)]
    assert [answer.status_code for answer in answers] == [200, 200, 429, 200]
    assert answers[2]["Retry-After"] == "15"


def send(market, by, rows=1, quantity=1, **options):
    lines = (f"U{next(market.numbers)},{by.party}-H,{SHARE},{quantity}" for _row in range(rows))
    content = ContentFile("\n".join(["reference,account,isin,quantity", *lines]).encode())
    return uploads.receive(by, market.now, "lodgements", "l.csv", content, uploads.API, **options)


def test_large_files_take_turns_and_a_sender_keeps_only_one_worker(market, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE_BYTES", 0)
    people = {party: market.person("submitter", party) for party in "ABC"}
    for party in "AAABCB":
        send(market, people[party])
    with psycopg.connect(**connection.get_connection_params()) as other_worker:
        for name in ("lane.0", "of.C"):
            other_worker.execute(
                "SELECT pg_advisory_lock(%s)", [crc32(f"qoima.uploads.{name}".encode())]
            )
        tasks.process_uploads()
    lodged = Request.objects.filter(kind="lodgements").order_by("pk")
    assert "".join(lodged.values_list("sender", flat=True)) == "ABABA"


@pytest.mark.parametrize(
    ("limit", "most"), [("MOST_FILES", 1), ("MOST_MEGABYTES", 0.00016), ("MOST_REFUSED_ROWS", 3)]
)
def test_a_participant_may_upload_only_so_much_in_a_day(market, monkeypatch, limit, most):
    monkeypatch.setattr(quotas, limit, most)
    send(market, market.person("submitter", "A"), rows=5, quantity=0)
    colleague = market.person("submitter", "A")
    with refused("not_allowed", "In 24 hours"):
        send(market, colleague)
    assert send(market, market.person("submitter", "B")).taken == 1
    market.now += timedelta(days=1)
    assert send(market, colleague).taken == 1


def test_a_file_of_which_nothing_was_imported_is_not_kept_for_good(market, monkeypatch):
    monkeypatch.setattr(quotas, "FAULTS_KEPT", 2)
    clerk = market.person("submitter", "A")
    good, bad = send(market, clerk), send(market, clerk, rows=5, quantity=0)
    for _person in range(2):
        market.person("authoriser", "B")
    market.send("preferences", participant="B", four_eyes="yes")
    unsigned = send(market, market.person("submitter", "B"), quantity=0)
    assert unsigned.status == "unsigned"
    quotas.drop_unused(market.now + timedelta(days=29))
    assert files.exists(bad.file.name)
    quotas.drop_unused(market.now + timedelta(days=31))
    assert (files.exists(good.file.name), files.exists(bad.file.name)) == (True, False)
    assert not files.exists(unsigned.file.name) and not Request.objects.filter(status="unsigned")
    bad.refresh_from_db()
    assert (bad.refused, bad.faults.count()) == (5, 2) and "removed after 30 days" in bad.remark


def test_a_files_bad_rows_are_all_listed_but_few_have_audit_records(market, monkeypatch):
    monkeypatch.setattr("depository.requests.time_slices.REFUSALS_RECORDED", 3)
    monkeypatch.setattr("depository.requests.row_import.MOST_REQUESTS", 10)
    upload = send(market, market.person("submitter", "A"), rows=20, quantity=0)
    notes = [str(one.note) for one in AuditRecord.objects.exclude(refusal="").order_by("pk")]
    assert upload.faults.count() == 20
    assert notes[3:] == ["Further rows refused: 7.", "Further rows refused: 10."]


def test_the_unended_last_row_of_a_file_that_may_be_cut_is_refused(market):
    upload = send(market, market.person("submitter", "A"), rows=2, may_be_cut=True)
    assert upload.taken == 1 and "no line end" in upload.faults.get(line=3).message
