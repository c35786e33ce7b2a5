"""A credential ends for good with whatever it rested on."""

from importlib import import_module

import asyncssh
import pgtrigger
import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.test import Client

from core.refusals import Busy
from depository.models import Request, User
from depository.requests import time_slices
from depository.users.email_identity import password_links
from gateway import credentials, recovery
from gateway.models import ApiToken, SftpKey, Upload
from gateway.uploads import quotas, row_records, uploads
from tests.market import SHARE, refused

FILE = f"reference,account,isin,quantity\nL1,A-H,{SHARE},5\n".encode()


def equip(market, actor):
    key = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
    credentials.add_key(actor, market.now, "test", key)
    return credentials.issue_token(actor, market.now, "test", 1)


def status_with(secret):
    return Client(headers={"Authorization": f"Bearer {secret}"}).get("/api/v1/feed/").status_code


def change(market, actor, **fields):
    market.send("user_changes", participant=actor.party, username=actor.name, **fields)


@pytest.mark.parametrize(
    ("changes", "survives"),
    [
        ([{"role": "submitter", "active": "yes"}], True),
        ([{"role": "authoriser"}], False),
        ([{"role": "viewer"}, {"role": "submitter"}], False),
        ([{"active": "no"}, {"active": "yes"}], False),
        ([{"administrator": "yes"}], False),
        ([{"reset_second_factor": "yes"}], False),
    ],
)
def test_every_credential_ends_with_its_grounds(market, visit, changes, survives):
    clerk, colleague = market.person("submitter", "A"), market.person("submitter", "A")
    secret, colleagues, session = equip(market, clerk), equip(market, colleague), visit(clerk)
    link = password_links.make_token(User.objects.get(pk=clerk.user_id))
    upload = uploads.receive(clerk, market.now, "lodgements", "a.csv", ContentFile(FILE), "web")
    for fields in changes:
        change(market, clerk, **fields)
    upload.refresh_from_db()
    user = User.objects.get(pk=clerk.user_id)
    alive = {
        "token": status_with(secret) == 200,
        "key": SftpKey.objects.filter(user=user).exists(),
        "session": session.get("/portal/").status_code == 200,
        "link": password_links.check_token(user, link),
        "file": upload.status == "checked",
    }
    assert alive == dict.fromkeys(alive, survives)
    assert status_with(colleagues) == status_with(equip(market, user.actor)) == 200


def test_termination_ends_credentials_and_a_stale_copy_revives_none(market, visit):
    clerk = market.person("submitter", "C")
    secret, session, stale = equip(market, clerk), visit(clerk), User.objects.get(pk=clerk.user_id)
    User.objects.filter(participant="C").update(is_active=False)
    stale.save()
    assert (status_with(secret), session.get("/portal/").status_code) == (401, 302)


def test_a_demoted_supervisors_token_feeds_no_trades_even_if_signed_later(market):
    supervisor, other = market.person("supervisor"), market.person("supervisor")
    secret = credentials.issue_token(supervisor, market.now, "feed", 1)
    market.send("user_changes", username=supervisor.name, role="operator")
    with refused("not_allowed", "has changed since"):
        market.do(Request.objects.get(kind="exchange_tokens").reference, "countersign", by=other)
    assert status_with(secret) == 401
    with refused("forbidden", "rights have changed"):
        credentials.issue_token(supervisor, market.now, "late", 1)


def test_the_upgrade_ends_only_credentials_whose_grounds_are_gone(market):
    migration = import_module("gateway.migrations.0003_end_groundless_credentials")
    people = {}
    for name in ("steady", "promoted", "returned", "renewed"):
        fields = {"username": name, "email": f"{name}@example.invalid", "role": "viewer"}
        market.send("users", participant="A", **fields)
        people[name] = User.objects.get(username=name).actor
        equip(market, people[name])
    market.at("09:20")
    with pgtrigger.ignore("gateway.Keyholder:end_credentials"):
        change(market, people["steady"], role="viewer")
        change(market, people["promoted"], role="submitter")
        change(market, people["returned"], active="no")
        change(market, people["returned"], active="yes")
        change(market, people["renewed"], reset_second_factor="yes")
    equip(market.at("09:30"), people["renewed"])
    assert SftpKey.objects.count() == 5
    migration.end_groundless(apps, None)
    for kept in (ApiToken.objects.filter(revoked=False), SftpKey.objects.all()):
        assert sorted(kept.values_list("user__username", flat=True)) == ["renewed", "steady"]


def test_a_file_that_is_stopped_part_way_still_says_what_was_imported(market, monkeypatch):
    clerk, add = market.person("submitter", "A"), row_records.add

    def add_one_part(upload, *part):
        if upload.taken_to_line:
            raise Busy("Later")
        add(upload, *part)

    monkeypatch.setattr(row_records, "add", add_one_part)
    monkeypatch.setattr(time_slices, "PART_SECONDS", 0)
    content = ContentFile(FILE + "".join(f"M{n},A-H,{SHARE},6\n" for n in range(50)).encode())
    upload = uploads.receive(clerk, market.now, "lodgements", "a.csv", content, "api")
    assert (upload.status, upload.taken) == ("queued", 50)
    change(market, clerk, active="no")
    upload.refresh_from_db()
    assert (upload.status, upload.taken) == ("failed", 50)
    assert "up to line 51 were dealt with" in upload.remark
    Upload.objects.update(taken=0)  # As a release left it.
    quotas.drop_unused(market.moment("06-01 12:00"))
    assert Upload.objects.get().file


def test_a_waiting_file_ends_with_its_senders_token_when_the_books_go_back(market, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE_BYTES", 0)
    clerk = market.person("submitter", "A")
    upload = uploads.receive(clerk, market.now, "lodgements", "a.csv", ContentFile(FILE), "api")
    recovery.finish_recovery(market.now)
    uploads.process_waiting()
    upload.refresh_from_db()
    assert upload.status == "failed" and "Nothing was imported" in upload.remark
    assert not Request.objects.filter(reference="L1")
