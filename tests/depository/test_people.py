"""Two signatures must be two people."""

import pytest

from depository.models import Participant, User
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
    with refused("not_allowed", "two people"):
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
