import io
import re
import time
from base64 import b32decode

import pytest
from axes.models import AccessAttempt
from django.core import mail
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils.timezone import now
from django_otp.oath import totp
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

from depository.models import User
from depository.notifications import outbox
from depository.users import second_factors

PASSWORD = "a long enough passphrase"


@pytest.fixture
def supervisor(market, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\n"))
    call_command("create_supervisor", "first", "--email", "first@example.invalid")


def sign_in(name="first", password=PASSWORD):
    client = Client()
    client.answer = client.post("/login/", {"username": name, "password": password}, follow=True)
    return client


def enrol(client):
    secret = re.search(r'id="secret"[^>]*>(\w+)<', client.get("/second-factor/").text)[1]
    page = client.post("/second-factor/", {"code": f"{totp(b32decode(secret)):06}"})
    return b32decode(secret), re.findall(r"<code>(\w+)</code>", page.text)


def test_the_first_supervisor_needs_a_sound_password(market, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("password\n"))
    with pytest.raises(CommandError, match="too short"):
        call_command("create_supervisor", "first")


def test_staff_must_set_up_a_second_factor_and_a_recovery_code_works_once(supervisor):
    client = sign_in()
    for url in ("/admin/queue/", "/password/"):
        assert client.get(url).url.startswith("/second-factor/")
    assert b"wrong or used" in client.post("/second-factor/", {"code": "000000"}).content
    _seed, codes = enrol(client)
    assert (len(codes), client.get("/admin/queue/").status_code) == (8, 200)
    for expected in (200, 302):
        again = sign_in()
        again.post("/second-factor/", {"code": codes[0]})
        assert again.get("/admin/queue/").status_code == expected


@pytest.mark.parametrize(
    ("role", "status"), [("viewer", 200), ("submitter", 302), ("authoriser", 302)]
)
def test_whoever_can_submit_needs_a_second_factor(market, visit, settings, role, status):
    client = visit(market.person(role, "A"))
    settings.REQUIRE_SECOND_FACTOR = True
    assert client.get("/portal/").status_code == status


def test_five_failures_lock_the_name_and_an_auditor_can_find_them(market, supervisor, visit):
    for _attempt in range(5):
        sign_in(password="wrong")
    assert sign_in().answer.status_code == 429
    sign_in(name="my secret typed here")
    trail = (
        visit(market.person("auditor"))
        .get("/admin/lists/audit/?refusal=forbidden&q=sign_in&format=csv")
        .getvalue()
    )
    assert trail.count(b"user:first") >= 5 and b"my secret" not in trail


def test_an_idle_session_ends_even_under_a_page_that_refreshes_itself(market, visit, monkeypatch):
    client, start = visit(market.person("auditor")), time.time()
    statuses = []
    for minutes, headers in ((0, {}), (20, {"HX-Request": "true"}), (35, {})):
        monkeypatch.setattr(
            "web.common.middleware.per_request.time.time",
            lambda minutes=minutes: start + 60 * minutes,
        )
        statuses.append(client.get("/admin/queue/", headers=headers).status_code)
    assert statuses == [200, 200, 302]


def test_a_password_is_reset_by_a_link_that_works_once(supervisor):
    client = Client()
    client.post("/reset/", {"email": "first@example.invalid"})
    outbox.send_mail()
    link = re.search(r"/reset/\S+", mail.outbox[0].body)[0]
    client.post(
        client.get(link).url,
        dict.fromkeys(("new_password1", "new_password2"), "another long passphrase"),
    )
    assert User.objects.get(username="first").check_password("another long passphrase")
    assert b"expired or been used" in Client().get(link, follow=True).content


def test_outside_the_demo_there_is_no_clock_button_and_no_demo_sign_in(market, visit):
    assert visit(market.person("supervisor")).post("/admin/demo/advance/").status_code == 404
    assert b"qoima-demo" not in Client().get("/login/").content


@pytest.fixture
def app(supervisor):
    """Gives the next code of the first supervisor's authenticator app."""
    user = User.objects.get(username="first")
    device = second_factors.new_app(user)
    TOTPDevice.objects.update(confirmed=True)
    recovery = second_factors.digest_of("0123456789ab", user.pk)
    StaticDevice.objects.create(user=user).token_set.create(token=recovery)

    def code():
        TOTPDevice.objects.update(last_t=-1)
        return f"{totp(device.bin_key):06}"

    return code


def with_code(code):
    client = sign_in()
    client.answer = client.post("/second-factor/", {"code": code})
    return client


def test_a_busy_session_ends_after_twelve_hours(market, visit, monkeypatch):
    client, start = visit(market.person("auditor")), time.time()
    statuses = []
    for minutes in range(5, 12 * 60 + 6, 20):
        monkeypatch.setattr("time.time", lambda minutes=minutes: start + 60 * minutes)
        statuses.append(client.get("/").url.startswith("/login/"))
    assert statuses == [False] * 36 + [True]


def test_the_password_alone_does_not_renew_a_session(app):
    client = with_code(app())
    client.post("/login/", {"username": "first", "password": PASSWORD})
    assert client.get("/admin/queue/").url.startswith("/second-factor/")


def test_after_a_reset_the_old_session_cannot_enrol(market, app):
    client = with_code(app())
    market.send("user_changes", username="first", reset_second_factor="yes")
    assert client.get("/second-factor/").url.startswith("/login/")
    assert b'id="secret"' in sign_in().get("/second-factor/").content


def test_wrong_codes_lock_the_name_though_the_password_is_given_between(app):
    waiting = sign_in()
    assert [with_code("wrong").answer.status_code for _ in range(5)] == [200] * 4 + [429]
    assert waiting.post("/second-factor/", {"code": app()}).status_code == 429
    assert sign_in().answer.status_code == 429


def test_a_whole_sign_in_clears_the_count(app):
    for _round in range(2):
        for _attempt in range(4):
            with_code("wrong")
        assert with_code(app()).get("/admin/queue/").status_code == 200


def test_wrong_old_passwords_lock_the_name_and_end_the_session(app):
    client = with_code(app())
    new = dict.fromkeys(("new_password1", "new_password2"), "another long passphrase")
    assert client.post("/password/", {"old_password": PASSWORD, **new}).status_code == 302
    assert User.objects.get(username="first").check_password("another long passphrase")
    answers = [client.post("/password/", {"old_password": "a guess", **new}) for _ in range(5)]
    assert [answer.status_code for answer in answers] == [200] * 4 + [429]
    assert client.get("/admin/queue/").url.startswith("/login/")
    kept = AccessAttempt.objects.get().post_data
    assert "guess" not in kept and "passphrase" not in kept


def test_a_recovery_code_works_however_often_the_app_was_used(app):
    with_code(app())
    assert StaticDevice.objects.get().throttling_failure_count == 0
    StaticDevice.objects.update(throttling_failure_count=30, throttling_failure_timestamp=now())
    assert with_code("0123 4567 89AB").get("/admin/queue/").status_code == 200


def test_no_link_goes_to_an_address_that_colleagues_share(market, supervisor):
    twin = market.person("operator")
    User.objects.filter(pk=twin.user_id).update(email="First+twin@example.invalid")
    Client().post("/reset/", {"email": "first@example.invalid"})
    assert not User.objects.filter(awaits_invitation=True)


def test_a_change_of_role_replaces_an_invitation(market):
    whom = {"participant": "A", "username": "new"}
    market.send("users", email="new@example.invalid", role="viewer", **whom)
    outbox.send_mail()
    market.send("user_changes", role="authoriser", **whom)
    outbox.send_mail()
    links = re.findall(r"/reset/\S+", " ".join(letter.body for letter in mail.outbox))
    assert [Client().get(link).status_code for link in links] == [200, 302]
