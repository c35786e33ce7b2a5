"""Two signatures must be two people."""

import pytest
from django.contrib.auth.hashers import make_password
from django.core import mail

from core.messages import msg
from depository.kinds import users
from depository.models import Participant, User
from depository.notifications import notices, outbox
from tests.market import refused


@pytest.fixture
def boss(market):
    return market.person("authoriser", "A", "boss", is_administrator=True)


def invite(market, by, email, reference=None, username="second"):
    fields = {"participant": "A", "username": username, "email": email, "role": "authoriser"}
    return market.send("users", reference, by=by, **fields)


@pytest.mark.parametrize(
    "email",
    [
        "boss@example.invalid",
        "BOSS@Example.Invalid",
        "boss+second@example.invalid",
        "clerk@example.invalid",
        "operator@example.invalid",
    ],
)
def test_nobody_is_invited_at_the_address_of_a_colleague_or_of_staff(market, boss, email):
    market.person("viewer", "A", "clerk")
    for inviter in (boss, market.person("operator", name="operator")):
        with refused("duplicate", "email: Another user"):
            invite(market, inviter, email)


def test_staff_need_their_own_addresses_and_another_firms_stay_unknown(market, boss):
    with refused("duplicate"):
        market.send("users", username="new", email="boss@example.invalid", role="operator")
    market.person("viewer", "B", "elsewhere")
    assert invite(market, boss, "elsewhere@example.invalid").status == "completed"


def test_a_shared_address_cannot_come_back_or_be_promoted_or_make_four_eyes(market, boss):
    twin = market.person("submitter", "A", "twin")
    User.objects.filter(pk=twin.user_id).update(email="boss+twin@example.invalid")
    with refused("not_allowed", "two users"):
        market.send("preferences", by=boss, participant="A", four_eyes="yes")
    whom = {"by": boss, "participant": "A", "username": "twin"}
    with refused("duplicate"):
        market.send("user_changes", role="authoriser", **whom)
    market.send("user_changes", active="no", **whom)
    with refused("duplicate"):
        market.send("user_changes", active="yes", **whom)


def test_under_four_eyes_an_administrator_alone_changes_nothing(market, boss):
    clerk = market.person("submitter", "A")
    market.send("preferences", by=boss, participant="A", four_eyes="yes")
    own = {"by": boss, "participant": "A"}
    for row in (
        invite(market, boss, "private@example.invalid"),
        market.send("preferences", four_eyes="no", **own),
        market.send("user_changes", username=clerk.name, reset_second_factor="yes", **own),
        market.send("user_changes", username=clerk.name, role="authoriser", **own),
    ):
        assert row.status == "unsigned"
        with refused("forbidden"):
            market.do(row.reference, "countersign", by=boss)
    assert Participant.objects.get(pk="A").four_eyes


def test_a_second_factor_reset_by_one_person_also_takes_the_users_mailbox(market, boss):
    clerk = market.person("submitter", "A")
    fields = {"participant": "A", "username": clerk.name, "reset_second_factor": "yes"}
    market.send("user_changes", by=boss, **fields)
    user = User.objects.get(pk=clerk.user_id)
    assert (user.has_usable_password(), user.awaits_invitation) == (False, True)


def test_ending_access_waits_for_nobody_and_giving_it_back_does(market, boss):
    clerk, operator = market.person("submitter", "A"), market.person("operator")
    market.send("preferences", by=boss, participant="A", four_eyes="yes")
    for by, whom in (
        (boss, {"participant": "A", "username": clerk.name}),
        (operator, {"participant": "A", "username": boss.name}),
        (operator, {"username": market.person("operator").name}),
    ):
        with refused("not_allowed", "grant new rights"):
            role = "supervisor" if len(whom) == 1 else "authoriser" if by is boss else "submitter"
            market.send("user_changes", by=by, active="no", role=role, **whom)
        market.send("user_changes", by=by, active="no", reset_second_factor="yes", **whom)
        assert market.send("user_changes", by=by, active="yes", **whom).status == "unsigned"
        user = User.objects.get(username=whom["username"])
        assert not user.is_active and not user.has_usable_password()
    assert f"{operator.name} has ended the access of boss" in market.notices("CSD")


def test_an_administrator_or_staff_revoke_a_power_of_attorney_alone(market, boss):
    clerk, operator = market.person("submitter", "A"), market.person("operator")
    market.send("preferences", by=boss, participant="A", four_eyes="yes")
    for reference, holder in (("P1", clerk), ("P2", boss)):
        terms = {"participant": "A", "username": holder.name, "valid_until": "2027-01-01"}
        market.granted("powers_of_attorney", reference, **terms)
    assert market.do("P2", "revoke", by=clerk).status == "active"
    assert market.do("P1", "revoke", by=boss).status == "revoked"
    assert market.do("P2", "revoke", by=operator).status == "revoked"


def test_an_administrator_needs_no_power_of_attorney_to_stop_its_holder(market, boss):
    whom = {"participant": "A", "username": market.person("submitter", "A").name}
    market.granted("powers_of_attorney", valid_until="2027-01-01", **whom)
    assert market.send("user_changes", by=boss, active="no", **whom).status == "completed"
    with refused("forbidden", "power of attorney"):
        market.send("user_changes", by=boss, active="yes", **whom)


def test_only_an_administrator_can_learn_that_a_name_is_taken(market):
    market.person("operator", name="taken")
    with refused("forbidden"):
        invite(market, market.person("submitter", "A"), "new@example.invalid", username="taken")


@pytest.mark.parametrize("desk", ["new@example.invalid", "new+desk@example.invalid"])
def test_an_address_gets_business_mail_only_while_its_reader_has_access(market, boss, desk):
    def mailed():
        mail.outbox.clear()
        notices.notify(market.act(), ["A"], msg("{text}", text="Business"))
        outbox.send_mail()
        return {one.to[0] for one in mail.outbox if "Business" in one.body}

    invite(market, boss, new := "new@example.invalid")
    market.send("preferences", by=boss, participant="A", email=desk)
    assert mailed() == {"boss@example.invalid"}
    User.objects.filter(email=new).update(password=make_password("accepted"))
    assert new in mailed()
    market.send("user_changes", by=boss, participant="A", username="second", active="no")
    assert mailed() == {"boss@example.invalid"}


def test_a_firm_has_only_so_many_users_at_a_time(market, boss, monkeypatch):
    monkeypatch.setattr(users, "MOST_USERS", 2)
    invite(market, boss, "second@example.invalid")
    with refused("not_allowed", "users"):
        invite(market, boss, "third@example.invalid", username="third")
    market.send("user_changes", by=boss, participant="A", username="second", active="no")
    invite(market, boss, "third@example.invalid", username="third")
    with refused("not_allowed", "users"):
        market.send("user_changes", by=boss, participant="A", username="second", active="yes")
