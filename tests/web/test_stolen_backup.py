"""A copy of the database signs nobody in, and with its key it loses no second factor."""

import subprocess
from base64 import b32encode

import pytest
from django.contrib.auth.hashers import make_password
from django.contrib.sessions.models import Session
from django.core.management import call_command
from django.db import connection
from django.test import Client
from django.utils.timezone import now
from django_otp.oath import totp
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

from depository.models import User
from depository.notifications import inbox, mail_texts
from depository.users import second_factors
from gateway import recovery
from hosting import backups, databases, pg_clients
from operations.monitoring import secret_keys
from tests.web.test_sign_in import PASSWORD, enrol, sign_in, with_code


def first_user(market):
    return market.person("operator", name="first", password=make_password(PASSWORD))


def opens(code):
    TOTPDevice.objects.update(last_t=-1)
    code = f"{totp(code):06}" if isinstance(code, bytes) else code
    return with_code(code).get("/admin/queue/").status_code == 200


def test_a_dump_holds_no_seed_code_session_or_mistyped_password(real_market, settings, tmp_path):
    first_user(real_market)
    seed, codes = enrol(client := sign_in())
    sign_in(name="typed-in-the-wrong-box")
    released = TOTPDevice.objects.create(user_id=real_market.person("auditor").user_id)
    backups.back_up(dump := tmp_path / "books.dump")
    program = pg_clients.find_program("pg_restore", connection.pg_version // 10_000)
    text = subprocess.check_output([program, "--file=-", dump], text=True)
    cookie = client.cookies[settings.SESSION_COOKIE_NAME].value
    secrets = [seed.hex(), b32encode(seed).decode(), *codes, cookie, released.key, "the-wrong-box"]
    assert "first@example.invalid" in text and not [one for one in secrets if one in text]


def test_a_stored_session_is_no_cookie_and_shows_no_reset_token(market, visit, settings):
    user = User.objects.get(pk=first_user(market).user_id)
    link = mail_texts.invitation_mail(user).body.split()[-1]
    Client().get(link)
    owner = visit("first")
    for row in Session.objects.all():
        thief = Client()
        thief.cookies[settings.SESSION_COOKIE_NAME] = row.pk
        assert thief.get("/admin/queue/").status_code == 302
        assert row.get_decoded() == {}
    assert owner.get("/admin/queue/").status_code == 200
    recovery.finish_recovery(market.now)
    assert owner.get("/admin/queue/").status_code == 302


def test_a_sessions_data_is_void_in_another_row(market, visit):
    visit(first_user(market))
    staffs = Session.objects.get().session_data
    viewer = visit(market.person("viewer", "A"))
    Session.objects.update(session_data=staffs)
    assert viewer.get("/admin/queue/").status_code == 302


def test_without_the_key_only_recovery_codes_work_and_nothing_is_lost(market, settings):
    first_user(market)
    seed, codes = enrol(sign_in())
    right, settings.SECRET_KEY = settings.SECRET_KEY, "a key that a new host has made"
    databases.finish_upgrade()
    assert "this host cannot read: 1." in secret_keys.backup_notes()[-1]
    assert "Use a recovery code" in with_code(f"{totp(seed):06}").answer.text
    assert opens(codes[0]) and not opens(second_factors.digest_of(codes[1], User.objects.get().pk))
    settings.SECRET_KEY = right
    assert opens(seed)


def test_the_key_can_be_changed(market, settings):
    first_user(market)
    seed, _codes = enrol(sign_in())
    settings.FORMER_SECRET_KEY, settings.SECRET_KEY = settings.SECRET_KEY, "a new key"
    databases.finish_upgrade()
    settings.FORMER_SECRET_KEY = ""
    assert opens(seed)


@pytest.mark.slow
def test_a_releases_second_factors_and_read_marks_are_carried_over(upgrade, settings):
    seed = bytes(range(20))

    def fill(apps):
        for app in ("otp_totp", "otp_static", "sessions"):
            call_command("migrate", app, verbosity=0, skip_checks=True)
        user = apps.get_model("depository", "User").objects.create(
            username="first", password=make_password(PASSWORD), role="operator", is_staff=True
        )
        TOTPDevice.objects.create(user_id=user.pk, key=seed.hex())
        StaticDevice.objects.create(user_id=user.pk).token_set.create(token="0123456789ab")
        Session.objects.create(pk="a-cookie", expire_date=now())
        for text, read_at in (("1", now()), ("2", None), ("3", now()), ("4", None)):
            apps.get_model("depository", "Notice").objects.create(
                party="CSD", at=now(), message={}, key=text, read_at=read_at
            )

    upgrade(fill)
    assert not Session.objects.exists()
    assert {one.key for one in inbox.unread(User.objects.get().actor)} == {"2", "4"}
    databases.finish_upgrade(restoring=True)
    settings.SECRET_KEY = "the real key, put in place after the restore"
    databases.finish_upgrade()
    assert seed.hex() != TOTPDevice.objects.get().key
    assert opens(seed) and opens("0123456789ab")
