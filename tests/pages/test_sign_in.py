import io
import re
import time

import pytest
from django.core import mail
from django.core.management import CommandError, call_command
from django.test import Client
from django_otp.oath import totp
from django_otp.plugins.otp_totp.models import TOTPDevice

from depository import outbox
from depository.models import User

PASSWORD = "a long enough passphrase"


@pytest.fixture
def supervisor(market, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\n"))
    call_command("create_supervisor", "first", "--email", "first@example.invalid")


def sign_in(name="first", password=PASSWORD):
    client = Client()
    client.answer = client.post("/login/", {"username": name, "password": password}, follow=True)
    return client


def test_the_first_supervisor_needs_a_sound_password(market, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("password\n"))
    with pytest.raises(CommandError, match="too short"):
        call_command("create_supervisor", "first")


def test_staff_must_set_up_a_second_factor_and_a_recovery_code_works_once(supervisor, settings):
    settings.OTP_TOTP_THROTTLE_FACTOR = settings.OTP_STATIC_THROTTLE_FACTOR = 0
    client = sign_in()
    for url in ("/admin/queue/", "/password/"):
        assert client.get(url).url.startswith("/second-factor/")
    assert b"wrong or used" in client.post("/second-factor/", {"code": "000000"}).content
    page = client.post("/second-factor/", {"code": f"{totp(TOTPDevice.objects.get().bin_key):06}"})
    codes = re.findall(r"<code>(\w+)</code>", page.content.decode())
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
            "pages.middleware.time.time", lambda minutes=minutes: start + 60 * minutes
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
