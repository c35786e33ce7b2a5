import errno
from datetime import timedelta

import pytest
from django.db import DatabaseError, OperationalError, connection, transaction

from core import hints, standby
from core.database import execute
from operations import alarms, health, keys
from operations.models import Heartbeat


def error_of(state):
    with pytest.raises(DatabaseError) as caught, transaction.atomic():
        execute(f"DO $$ BEGIN RAISE EXCEPTION USING ERRCODE = '{state}'; END $$")
    return caught.value


@pytest.mark.parametrize(
    ("state", "trouble"),
    [("53100", "disk"), ("57P01", "database"), ("25006", "database"), ("40P01", None)],
)
def test_only_the_machines_troubles_sound_an_alarm(db, state, trouble):
    assert alarms.trouble_behind(error_of(state)) == trouble


def test_a_full_disk_is_mailed_once_without_the_database_and_noticed_afterwards(
    market, monkeypatch, mailoutbox, django_assert_num_queries
):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    market.person("supervisor", email="desk@example.invalid", language="ru")
    alarms.watch()
    with django_assert_num_queries(0):
        for _time in range(2):
            alarms.note(OSError(errno.ENOSPC, "No space left on device"))
            alarms.mail_open_ones()
    [mail] = mailoutbox
    assert mail.to == ["desk@example.invalid"] and "Диск заполнен" in mail.body
    assert not health.check().disk
    market.now += timedelta(minutes=1)
    for _time in range(2):
        alarms.watch()
    assert health.check().disk and market.notices("CSD").count("A disk was full") == 1


def test_the_notice_of_a_missing_standby_names_the_standby(market, monkeypatch):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    for is_missing in (True, False):
        monkeypatch.setattr(standby, "holds_up_commits", lambda answer=is_missing: answer)
        alarms.watch()
        market.now += timedelta(minutes=1)
    assert market.notices("CSD").count("The synchronous standby did not answer") == 1


def test_an_archive_that_fails_is_mailed_and_holds_up_no_work(market, monkeypatch, mailoutbox):
    monkeypatch.setattr(alarms, "wall_clock", lambda: market.now)
    market.person("supervisor", email="desk@example.invalid")
    with monkeypatch.context() as patch:
        patch.setattr(alarms, "archiving_fails", lambda: True)
        alarms.watch()
        alarms.mail_open_ones()
    assert [one.subject for one in mailoutbox] == [
        "Qoima: The write-ahead log is not being archived"
    ]
    market.now += timedelta(minutes=1)
    alarms.watch()
    assert market.notices("CSD").count("The write-ahead log could not be archived") == 1


def test_a_broker_that_forgets_is_reported_unless_it_was_just_started(market):
    Heartbeat.objects.create(real_time=market.now, site_time=market.now)
    for is_expected in (True, False):
        alarms.watch()
        assert "broker" not in market.notices("CSD")
        hints.forget("broker_mark")
        if is_expected:
            alarms.expect_an_empty_broker()
    for _time in range(2):
        alarms.watch()
    assert market.notices("CSD").count("The broker lost its data") == 1


def test_a_client_is_told_to_retry_while_the_database_is_away(market, client, monkeypatch):
    def away(_secret):
        raise OperationalError("connection refused")

    monkeypatch.setattr("gateway.credentials.token_for", away)
    client.raise_request_exception = False
    answer = client.get("/api/v1/reports/cash/", headers={"Authorization": "Bearer x"})
    assert (answer.status_code, answer["Retry-After"]) == (503, "5")
    assert answer.json()["error"]["code"] == "busy" and alarms.is_sounding("database")


@pytest.mark.parametrize("name", ["qoima_no_such_database", None])
def test_the_primary_answers_for_a_replica_that_is_away_or_no_standby(committing, settings, name):
    settings.REPLICA = connection.settings_dict | ({"NAME": name} if name else {})
    [ours] = execute("SELECT pg_backend_pid()")
    assert standby.read(lambda: execute("SELECT pg_backend_pid()")) == [ours]
    assert bool(hints.get("standby:resting")) == bool(name)


def test_a_new_host_is_told_which_key_it_lacks(db, settings):
    keys.host_key_path().write_text("the host's key")
    for name in (keys.SECRET, keys.SFTP_HOST):
        keys.note(name)
    keys.host_key_path().unlink()
    secret, host = keys.advice()
    assert "the one last used" in secret and "QOIMA_SFTP_HOST_KEY" in host and "lacks it" in host
    assert settings.SECRET_KEY not in secret
