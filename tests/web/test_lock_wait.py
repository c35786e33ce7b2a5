"""While somebody holds the writer's lock, a channel is told to retry and a worker waits."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
from django.db import connection
from lxml import html

from core.database import LockQueue
from core.models import AuditRecord
from depository.models import Request
from tests.gateway.test_api import LODGEMENT, Caller
from tests.running import LOCK, wait_for
from web.common.middleware import lock_wait

WAITING = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"


@contextmanager
def books_locked():
    with psycopg.connect(**connection.get_connection_params(), autocommit=True) as other:
        other.execute(LOCK)
        yield other


@pytest.fixture(autouse=True)
def short_wait(monkeypatch):
    monkeypatch.setattr(lock_wait, "LOCK_QUEUE", LockQueue(places=1, seconds=0.05))


def test_the_api_says_when_to_retry_and_records_no_refusal(real_market):
    broker = Caller(real_market.person("submitter", "A"))
    records = AuditRecord.objects.count()
    with books_locked():
        answer = broker.post("submit/lodgements/", LODGEMENT)
        assert broker.get("feed/").status_code == 200
    assert (answer.status_code, answer["Retry-After"]) == (503, "5")
    assert answer.json()["error"]["code"] == "busy"
    assert AuditRecord.objects.count() == records
    assert broker.post("submit/lodgements/", LODGEMENT).status_code == 201


def test_a_form_keeps_what_was_typed(real_market, visit):
    client, typed = visit(real_market.person("submitter", "A")), LODGEMENT | {"reference": '"><b>'}
    with books_locked():
        page = client.post("/portal/new/lodgements/", typed)
    assert page.status_code == 503 and not Request.objects.filter(kind="lodgements")
    kept = dict(html.fromstring(page.text).forms[0].fields)
    assert kept.items() >= typed.items()
    client.post("/portal/new/lodgements/", kept)
    assert real_market.status('"><b>') == "pending"


def test_a_worker_waits_until_the_lock_is_free(real_market):
    def work():
        try:
            return real_market.send("lodgements", **LODGEMENT).status
        finally:
            connection.close()

    with ThreadPoolExecutor() as pool:
        with books_locked() as other:
            sent = pool.submit(work)
            wait_for(lambda: other.execute(WAITING).fetchone()[0])
        assert sent.result(60) == "pending"


def test_a_write_that_finds_every_place_taken_does_not_wait(real_market, monkeypatch):
    monkeypatch.setattr(lock_wait, "LOCK_QUEUE", LockQueue(places=1, seconds=90))
    broker = Caller(real_market.person("submitter", "A"))

    def lodge():
        try:
            return broker.post("submit/lodgements/", LODGEMENT).status_code
        finally:
            connection.close()

    with ThreadPoolExecutor() as pool:
        with books_locked() as other:
            first = pool.submit(lodge)
            wait_for(lambda: other.execute(WAITING).fetchone()[0])
            assert lodge() == 503 and not first.done()
        assert first.result(60) == 201


def test_one_participants_many_writes_leave_another_a_place_and_the_next_turn(
    real_market, monkeypatch
):
    monkeypatch.setattr(lock_wait, "LOCK_QUEUE", LockQueue(places=4, seconds=90))
    callers = {party: Caller(real_market.person("submitter", party)) for party in "AB"}

    def lodge(party, number):
        try:
            own = {"reference": f"L{number}", "account": f"{party}-H"}
            return callers[party].post("submit/lodgements/", LODGEMENT | own).status_code
        finally:
            connection.close()

    with ThreadPoolExecutor(4) as pool, books_locked() as other:
        for number, party in enumerate("AAAB", start=1):
            if party == "B":
                assert lodge("A", 0) == 503
            pool.submit(lodge, party, number)
            wait_for(lambda count=number: other.execute(WAITING).fetchone()[0] == count)
    lodged = Request.objects.filter(kind="lodgements").order_by("pk")
    assert "".join(lodged.values_list("sender", flat=True)) == "ABAA"
