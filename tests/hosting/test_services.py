import json
import logging
import os
import runpy
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from http.client import HTTPResponse
from io import BytesIO
from urllib.parse import urlencode, urlsplit

import pytest
import requests
from django.core.exceptions import ImproperlyConfigured
from django.urls import reverse

from config.logs import Formatter
from core import site
from depository.models import User
from gateway import credentials
from gateway.files import limits
from hosting import backups, databases
from operations.monitoring import backup_status
from tests.gateway.test_api import LODGEMENT
from tests.running import LOCK, ROOT, Running, alive, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared_demo(tmp_path_factory):
    with Running(tmp_path_factory.mktemp("demo") / "a private folder") as demo:
        yield demo


@pytest.fixture
def launched(shared_demo):
    """Making the sample market is slow, so the tests share it. One of them stops the services."""
    return shared_demo if shared_demo.launcher.poll() is None else shared_demo.start()


def test_gunicorn_answers_readers_and_turns_away_a_hundred_writes(launched):
    with ThreadPoolExecutor(100) as pool:
        broker = launched.session("broker-a")

        def lodge(number):
            session = launched.session()
            session.cookies.update(broker.cookies)
            fields = LODGEMENT | {"reference": f"BUSY-{number}"}
            return launched.post(session, "/portal/new/lodgements/", **fields).status_code

        with launched.connect() as other:
            other.execute(LOCK)
            writes = as_completed([pool.submit(lodge, number) for number in range(100)], 90)
            assert next(writes).result() == 503
            for page in ("/health/live", "/portal/lists/holdings/"):
                assert broker.get(launched.url + page, timeout=60).status_code == 200
            assert {one.result() for one in writes} == {503}
        assert lodge(0) == 200
        assert (
            launched.sql("SELECT count(*) FROM depository_request WHERE reference ~ '^BUSY'") == 1
        )


def send(demo, path, headers, body, framing="length", lost=0):
    """The status and text of the answer to a POST whose last `lost` bytes never leave."""
    if framing == "chunked":
        pieces = [body[at : at + 7] for at in range(0, len(body), 7)]
        body = b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in [*pieces, b""])
        headers = headers | {"Transfer-Encoding": "chunked"}
    else:
        headers = {"Content-Length": len(body)} | headers
    lines = [f"POST {path} HTTP/1.1", "Host: 127.0.0.1", *(f"{k}: {v}" for k, v in headers.items())]
    with socket.create_connection(("127.0.0.1", urlsplit(demo.url).port), 60) as wire:
        wire.sendall("\r\n".join([*lines, "", ""]).encode() + body[: len(body) - lost])
        if lost:
            wire.shutdown(socket.SHUT_WR)
        answer = HTTPResponse(wire)
        answer.begin()
        return answer.status, answer.read().decode()


def test_gunicorn_takes_a_body_only_when_it_is_whole(launched):
    def signed_in(name, content_type):
        cookies = launched.session(name).cookies
        return {
            "Cookie": "; ".join(f"{key}={value}" for key, value in cookies.items()),
            "X-CSRFToken": cookies["csrftoken"],
            "Content-Type": content_type,
        }

    def taken():
        return launched.sql(
            """SELECT (SELECT count(*) FROM gateway_upload WHERE name = 'wire.csv')
                + (SELECT count(*) FROM depository_request WHERE reference ~ '^WIRE')"""
        )

    def multipart(kind):
        form = requests.Request(
            "POST", launched.url, data={"kind": kind}, files={"file": ("wire.csv", rows)}
        ).prepare()
        return form.headers["Content-Type"], form.body

    token = (launched.home / "demo/broker-a.token").read_text()
    api = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    rows = f"reference,account,isin,quantity\nROW-1,A-H,{LODGEMENT['isin']},1000".encode()
    lodgement = LODGEMENT | {"quantity": "1000"}
    as_json = json.dumps(lodgement | {"reference": "WIRE-1"}).encode()
    as_form = urlencode(lodgement | {"reference": "WIRE-2"}).encode()
    form = signed_in("broker-a", "application/x-www-form-urlencoded")
    (own_type, own), (staff_type, staff) = multipart("lodgements"), multipart("prices")
    portal = form | {"Content-Type": own_type}
    doors = [
        ("/api/v1/files/of/lodgements/?name=wire.csv", api, rows, 202),
        ("/api/v1/submit/lodgements/", api, as_json, 201),
        ("/portal/new/lodgements/", form, as_form, 302),
        (reverse("portal:new_upload"), portal, own, 302),
        (reverse("admin:new_upload"), signed_in("operator", staff_type), staff, 302),
    ]
    for before, (path, headers, body, success) in enumerate(doors):
        for framing, lost in [("length", 2), ("length", len(body)), ("chunked", 2), ("chunked", 9)]:
            status, text = send(launched, path, headers, body, framing, lost)
            assert (status, "cut off" in text, taken()) == (400, True, before), (path, framing)
        assert (send(launched, path, headers, body, "chunked")[0], taken()) == (success, before + 1)
    assert '"quantity":"1000"' in send(launched, doors[1][0], api, as_json)[1]

    assert "cut off" in send(launched, doors[3][0], portal, own[: own.index(b"1000") + 2])[1]
    assert "400 MB" in send(launched, doors[0][0], api | {"Content-Length": 2**30}, rows)[1]
    assert taken() == len(doors)


def test_a_body_keeps_to_its_callers_size_limit(market, client, monkeypatch, settings):
    def post(path="/api/v1/files/of/lodgements/", **more):
        body = BytesIO(bytes(5 * 2**20))
        framing = {"HTTP_TRANSFER_ENCODING": "chunked"} if not more.get("CONTENT_LENGTH") else {}
        answer = client.generic("POST", path, **framing, **more, **{"wsgi.input": body})
        return answer.status_code, body.tell() // 2**20, answer.text

    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2 * limits.MEGABYTE)
    maker = market.person("submitter", "A")
    token = credentials.issue_token(maker, market.now, "test", 1)
    assert "larger than 2 MB" in post(HTTP_AUTHORIZATION=f"Bearer {token}")[2]
    assert post(HTTP_AUTHORIZATION="Bearer unknown")[:2] == (401, 2)
    assert post(CONTENT_LENGTH=str(2**21))[:2] == (401, 0)
    assert "Sign in or give" in post("/portal/")[2]
    client.force_login(User.objects.get(pk=maker.user_id), settings.AUTHENTICATION_BACKENDS[-1])
    assert "larger than 2 MB" in post("/portal/")[2]


def test_the_demo_from_start_to_backup_with_a_real_worker_beat_and_broker(launched, tmp_path):
    demo = launched
    operator = demo.session("operator")
    wait_for(lambda: operator.get(f"{demo.url}/health/ready").ok)
    assert "qoima_overdue_steps 0.0" in operator.get(f"{demo.url}/metrics").text

    # With two beats, every step is triggered twice.
    second_beat = demo.another("beat")
    for _step in ("funding", "main cycle"):
        demo.post(operator, "/admin/demo/advance/")
    wait_for(
        lambda: demo.sql(
            "SELECT count(*) FROM settlement_cycle WHERE day = '2026-04-15' AND settled > 10"
        )
    )
    second_beat.terminate()
    second_beat.wait()
    assert demo.steps_run_other_than_once() == 0
    wait_for(lambda: any((demo.home / "demo/mail").iterdir()))

    key, orphans = (demo.home / "demo/secret_key").read_text(), demo.processes()
    demo.stop(signal.SIGKILL)
    demo.start()
    assert (demo.home / "demo/secret_key").read_text() == key
    assert "2026-04-15 11:" in demo.session("broker-a").get(f"{demo.url}/portal/").text

    dump, elsewhere = tmp_path / "backup.dump", tmp_path / "restored"
    assert demo.command("backup", dump).returncode == 0
    assert "not empty" in demo.command("restore", dump).stderr
    as_live = [*demo.program, "restore", dump]
    refused = subprocess.run(
        as_live, env=demo.environment | {"QOIMA_HOME": str(elsewhere)}, capture_output=True
    )
    assert b"Add --demo" in refused.stderr
    shutil.rmtree((elsewhere / "live/postgres").resolve())
    # None of these may spoil the empty database for the restore.
    for command, said in {
        ("audit",): "books are empty.\n",
        ("verify_backup", dump): "Verified",
        ("backup",): "holds no books",
        ("skip_numbers",): "holds no books",
    }.items():
        done = demo.command(*command, QOIMA_HOME=str(elsewhere))
        assert said in done.stdout + done.stderr
    restored = demo.command("restore", dump, QOIMA_HOME=str(elsewhere))
    # The history goes on a little, since a restore ends the tokens.
    journal = demo.command("audit").stdout.splitlines()[0]
    assert restored.stdout.startswith(journal) and "sound" in journal
    assert "are skipped" in restored.stderr
    assert "QOIMA_SECRET_KEY" in restored.stderr and "lacks it" in restored.stderr
    query = "from depository.models import Attachment as A; print(bytes(A.objects.first().content))"
    assert "sample document" in demo.command("shell", "-c", query, QOIMA_HOME=str(elsewhere)).stdout
    shutil.rmtree((elsewhere / "demo/postgres").resolve())

    running = demo.processes()
    assert demo.stop() == 0
    wait_for(lambda: not alive(running + orphans), 10)


@pytest.mark.skipif("REDIS_URL" not in os.environ, reason="set DATABASE_URL and REDIS_URL; CI does")
def test_serve_uses_the_named_servers_and_has_no_demo_in_it(tmp_path):
    servers = {"REDIS_URL": os.environ["REDIS_URL"]}
    with (
        databases.scratch_database() as url,
        Running(tmp_path / "home", "serve", DATABASE_URL=url, **servers) as live,
    ):
        visitor = live.session("operator")
        wait_for(lambda: visitor.get(f"{live.url}/health/ready").ok)
        assert "/login/" in visitor.get(f"{live.url}/admin/").url
        started = json.loads((live.home / "live/processes.json").read_text())
        assert set(started) == {"web", "worker", "beat", "sftp"}
        assert not (live.home / "live/postgres").exists()


def test_the_demo_cannot_be_switched_on_over_live_data(db, settings):
    site.ensure_site()
    with pytest.raises(ImproperlyConfigured, match="Only the demo's clock"):
        site.set_demo_clock(site.now())
    settings.DEMO = True
    with pytest.raises(ImproperlyConfigured, match="live data"):
        site.now()


def test_the_deployment_checks_are_clean_with_production_settings():
    command = [sys.executable, ROOT / "manage.py", "check", "--deploy", "--fail-level", "WARNING"]
    done = subprocess.run(
        command,
        env=os.environ | {"QOIMA_URL": "https://csd.example"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_an_empty_setting_counts_as_unset(monkeypatch):
    for name in ("DATABASE_URL", "QOIMA_BANK_FILES", "QOIMA_IDLE_MINUTES", "QOIMA_BACKUPS"):
        monkeypatch.setenv(name, "")
    found = runpy.run_path(ROOT / "config/settings.py")
    assert found["DATABASES"]["default"]["ENGINE"].endswith("postgresql")
    assert found["FILES_FOR_THE_BANK"] and found["BACKUPS"] == str(found["HOME"] / "backups")


def test_logs_are_json_and_hold_no_secret():
    message = f"postgres://user:hunter2@db/x Bearer qoima_{'s' * 43} /reset/MQ/abc-123/"
    line = Formatter().format(logging.makeLogRecord({"msg": message, "levelname": "ERROR"}))
    assert (
        line.startswith('{"levelname": "ERROR"')
        and line.count("[hidden]") == 3
        and "hunter2" not in line
    )


def test_one_backup_is_kept_for_each_night_up_to_a_limit(committing, settings, tmp_path):
    settings.BACKUPS, settings.BACKUPS_KEPT = tmp_path / "backups", 2
    backup_status.record_verified(site.now(), "earlier.dump", "")  # So that none is due this week.
    for day in ("01", "02", "02", "03"):
        backups.run_nightly(f"2026-04-{day}")
    assert sorted(path.name for path in settings.BACKUPS.iterdir()) == [
        "nightly-2026-04-02.dump",
        "nightly-2026-04-03.dump",
    ]


def test_readiness_fails_with_no_beat_and_metrics_need_their_token(db, client, settings):
    assert client.get("/health/live").status_code == 200
    assert (
        client.get("/health/ready").status_code,
        client.get("/health/ready").json()["database"],
    ) == (503, True)
    settings.METRICS_TOKEN = "secret"
    assert client.get("/metrics").status_code == 403
    assert client.get("/metrics", headers={"Authorization": "Bearer secret"}).status_code == 200
