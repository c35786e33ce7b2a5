import json
import logging
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest
from django.core.exceptions import ImproperlyConfigured

from config.logs import Formatter
from core import site
from hosting import backups, databases
from tests.gateway.test_api import LODGEMENT
from tests.running import LOCK, ROOT, Running, alive, wait_for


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
    restored = demo.command("restore", dump, QOIMA_HOME=str(elsewhere))
    assert restored.stdout == demo.command("audit").stdout and "sound" in restored.stdout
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
        databases.scratch() as url,
        Running(tmp_path / "home", "serve", DATABASE_URL=url, **servers) as live,
    ):
        visitor = live.session("operator")
        wait_for(lambda: visitor.get(f"{live.url}/health/ready").ok)
        assert "/login/" in visitor.get(f"{live.url}/admin/").url
        started = json.loads((live.home / "live/processes.json").read_text())
        assert set(started) == {"web", "worker", "beat", "sftp"}
        assert not (live.home / "live/postgres").exists()


def test_the_demo_cannot_be_switched_on_over_live_data(db, settings):
    site.claim()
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
    for day in ("01", "02", "02", "03"):
        backups.keep_nightly(f"2026-04-{day}")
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
