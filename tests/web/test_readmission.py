"""Access that may have been ended stays so, and nobody can shut the depository out for good."""

import pytest
from django.contrib.auth.hashers import make_password
from django.core.management import CommandError, call_command

from depository.models import User
from depository.users.email_identity import mail_recipients
from gateway import recovery
from tests.market import refused
from tests.web.test_sign_in import PASSWORD, enrol, sign_in
from tests.web.test_stolen_backup import opens


def is_let_in(name):
    return "_auth_user_id" in sign_in(name).session


def test_after_a_recovery_nobody_signs_in_until_somebody_vouches_for_them(market):
    password = make_password(PASSWORD)
    first, second = (
        market.person("supervisor", name=name, password=password) for name in ("first", "second")
    )
    for name in ("stayed", "left"):
        market.person("submitter", "A", name=name, password=password)
    seed, _codes = enrol(sign_in())
    recovery.finish_recovery(market.now)
    assert "must be confirmed again" in sign_in().answer.text and not is_let_in("first")
    with pytest.raises(CommandError, match="not a supervisor"):
        call_command("readmit", "left")
    call_command("readmit", "first", "second")
    assert opens(seed)
    row = market.send("user_changes", by=first, participant="A", username="stayed", active="yes")
    assert not is_let_in("stayed")
    market.do(row.reference, "countersign", by=second)
    assert is_let_in("stayed") and not is_let_in("left")
    assert User.objects.get(username="left").email not in mail_recipients("A")


def test_a_supervisor_who_is_only_invited_does_not_count_as_the_one_who_remains(market):
    market.person("supervisor", name="working", password=make_password(PASSWORD))
    market.person("supervisor", name="invited", password=make_password(None))
    with refused("not_allowed", "at least one supervisor"):
        market.send("user_changes", by=market.person("operator"), username="working", active="no")


def test_an_operator_ends_a_supervisors_access_at_once_and_staff_are_told(market):
    password = make_password(PASSWORD)
    for name in ("first", "second"):
        market.person("supervisor", name=name, password=password)
    market.send("user_changes", by=market.person("operator"), username="first", active="no")
    assert not is_let_in("first") and "first" in market.notices("CSD")


def test_whoever_is_left_alone_gives_no_access_back_but_the_server_can(market):
    password = make_password(PASSWORD)
    market.person("supervisor", name="first", password=password)
    last = market.person("supervisor", password=password)
    market.send("user_changes", by=last, username="first", active="no")
    row = market.send("user_changes", by=last, username="first", active="yes")
    with refused("forbidden"):
        market.do(row.reference, "countersign", by=last)
    assert not is_let_in("first")
    call_command("readmit", "first")
    assert is_let_in("first") and "readmitted on the server" in market.notices("CSD")
