import errno
import subprocess
import sys
from collections import namedtuple
from datetime import timedelta
from types import ModuleType

import pytest
from django.core.files.base import ContentFile
from django.db import DatabaseError, OperationalError, connection, transaction

from core import shared_cache, standby
from core.database import execute
from gateway.models import Upload
from gateway.uploads import uploads
from hosting import server_programs
from operations.models import Heartbeat
from operations.monitoring import alarms, health, secret_keys, wal_archiving
from tests.running import wait_for


def error_of(state):
    with pytest.raises(DatabaseError) as caught, transaction.atomic():
        execute(f"DO $$ BEGIN RAISE EXCEPTION USING ERRCODE = '{state}'; END $$")
    return caught.value


@pytest.mark.parametrize(
    ("state", "trouble"),
    [("53100", "disk"), ("57P01", "database"), ("25006", "database"), ("40P01", None)],
)
def test_only_the_machines_troubles_sound_an_alarm(db, state, trouble):
    assert alarms.alarm_type_for(error_of(state)) == trouble


@pytest.mark.parametrize("module", ["operations.alarms", alarms.__name__])
def test_an_alarm_whose_class_was_renamed_does_not_stop_monitoring(market, monkeypatch, module):
    spell = namedtuple("Spell", "first last", module=module)
    with monkeypatch.context() as release:
        release.setitem(sys.modules, module, ModuleType(module))
        sys.modules[module].Spell = spell
        shared_cache.put("alarm:disk", spell(market.now, market.now))
    alarms.check_infrastructure()
    assert health.check().disk
    alarms.report_error(OSError(errno.ENOSPC, "No space left on device"))
    assert not health.check().disk


def test_a_full_disk_is_mailed_once_without_the_database_and_noticed_afterwards(
    market, monkeypatch, mailoutbox, django_assert_num_queries
):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    market.person("supervisor", email="desk@example.invalid", language="ru")
    alarms.check_infrastructure()
    with django_assert_num_queries(0):
        for _time in range(2):
            alarms.report_error(OSError(errno.ENOSPC, "No space left on device"))
            alarms.mail_open_alarms()
    [mail] = mailoutbox
    assert mail.to == ["desk@example.invalid"] and "Диск заполнен" in mail.body
    assert not health.check().disk
    market.now += timedelta(minutes=1)
    for _time in range(2):
        alarms.check_infrastructure()
    assert health.check().disk and market.notices("CSD").count("A disk was full") == 1


def test_a_file_waits_out_a_full_disk_and_is_then_checked(market, monkeypatch):
    full = error_of("53100")

    def fill(_upload):
        raise full

    content = ContentFile(b"reference,participant,currency,amount\nC1,A,KZT,5\n")
    with monkeypatch.context() as patch:
        for stage in ("_check", "_import_file"):
            patch.setattr(uploads, stage, fill)
        sender = market.person("operator")
        upload = uploads.receive(sender, market.now, "cash_credits", "c.csv", content, uploads.WEB)
        for _time in range(uploads.MAX_ATTEMPTS + 1):
            uploads.process_waiting()
    assert alarms.is_raised(alarms.DISK)
    uploads.process_waiting()
    upload.refresh_from_db()
    assert (upload.status, upload.refused) == (Upload.CHECKED, 0)


def test_the_control_room_opens_with_what_is_not_in_order(market, visit):
    staff = visit(market.person("operator"))
    assert "“Disk space” is failing" not in staff.get("/admin/").text
    alarms.report_error(OSError(errno.ENOSPC, "No space left on device"))
    page = staff.get("/admin/").text
    assert page.index("“Disk space” is failing") < page.index("Timetable for")


def test_the_probe_asks_the_broker_that_the_settings_name(db, settings, tmp_path):
    socket = tmp_path / "broker"
    settings.CELERY_BROKER_URL = f"redis+socket://{socket}"
    assert not health.check().broker
    command = [
        server_programs.broker_program(),
        "--port",
        "0",
        "--unixsocket",
        socket,
        "--save",
        "",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as broker:
        try:
            wait_for(lambda: health.check().broker, 10)
        finally:
            broker.kill()
    assert not health.check().broker


def test_the_notice_of_a_missing_standby_names_the_standby(market, monkeypatch):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    for is_missing in (True, False):
        monkeypatch.setattr(standby, "is_blocking_commits", lambda answer=is_missing: answer)
        alarms.check_infrastructure()
        market.now += timedelta(minutes=1)
    assert market.notices("CSD").count("The synchronous standby did not answer") == 1


def test_an_archive_that_stalls_with_no_failure_counted_fails_all_the_same(market, monkeypatch):
    def fails(minutes_later, archived, in_use):
        market.now += timedelta(minutes=minutes_later)
        monkeypatch.setattr(
            wal_archiving, "_progress", lambda: wal_archiving.ArchiverStats(0, archived, in_use)
        )
        return wal_archiving.archiving_fails()

    monkeypatch.setattr(wal_archiving, "wall_clock", lambda: market.now)
    assert not any([fails(0, 4, 5), fails(30, 4, 5), fails(30, 4, 6), fails(1, 4, 7)])
    assert fails(1, 4, 7)
    assert not any([fails(1, 6, 7), fails(30, 6, 7)])


def test_an_archive_that_fails_is_mailed_and_holds_up_no_work(market, monkeypatch, mailoutbox):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    market.person("supervisor", email="desk@example.invalid")
    with monkeypatch.context() as patch:
        patch.setattr(alarms, "archiving_fails", lambda: True)
        alarms.check_infrastructure()
        alarms.mail_open_alarms()
    assert [one.subject for one in mailoutbox] == [
        "Qoima: The write-ahead log is not being archived"
    ]
    market.now += timedelta(minutes=1)
    alarms.check_infrastructure()
    assert market.notices("CSD").count("The write-ahead log could not be archived") == 1


def test_a_broker_that_forgets_is_reported_unless_it_was_just_started(market):
    Heartbeat.objects.create(real_time=market.now, site_time=market.now)
    for is_expected in (True, False):
        alarms.check_infrastructure()
        assert "broker" not in market.notices("CSD")
        shared_cache.forget("broker_mark")
        if is_expected:
            alarms.expect_an_empty_broker()
    for _time in range(2):
        alarms.check_infrastructure()
    assert market.notices("CSD").count("The task broker lost its data") == 1


def test_a_client_is_told_to_retry_while_the_database_is_away(market, client, monkeypatch):
    def away(_secret):
        raise OperationalError("connection refused")

    monkeypatch.setattr("gateway.credentials.token_for", away)
    client.raise_request_exception = False
    answer = client.get("/api/v1/reports/cash/", headers={"Authorization": "Bearer x"})
    assert (answer.status_code, answer["Retry-After"]) == (503, "5")
    assert answer.json()["error"]["code"] == "busy" and alarms.is_raised("database")


@pytest.mark.parametrize("name", ["qoima_no_such_database", None])
def test_the_primary_answers_for_a_replica_that_is_away_or_no_standby(committing, settings, name):
    settings.REPLICA = connection.settings_dict | ({"NAME": name} if name else {})
    [ours] = execute("SELECT pg_backend_pid()")
    assert standby.read(lambda: execute("SELECT pg_backend_pid()")) == [ours]
    assert bool(shared_cache.get("standby:resting")) == bool(name)


def test_a_new_host_is_told_which_key_it_lacks(db, settings):
    secret_keys.host_key_path().write_text("the host's key")
    for name in (secret_keys.SECRET, secret_keys.SFTP_HOST):
        secret_keys.record_fingerprint(name)
    secret_keys.host_key_path().unlink()
    secret, host = secret_keys.backup_notes()
    assert "the one last used" in secret and "QOIMA_SFTP_HOST_KEY" in host and "lacks it" in host
    assert settings.SECRET_KEY not in secret


def test_metrics_need_the_token_through_any_proxy(market, client):
    assert client.get("/metrics").status_code == 200
    assert client.get("/metrics", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 403
