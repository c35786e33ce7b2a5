"""What is shown as replaced is what the step finds, and replaces, when its turn comes."""

# ruff: noqa: F811
import pytest
from stdnum import isin

from core.messages import format_value
from core.refusals import Busy
from depository.models import Participant, User
from gateway.models import Upload
from gateway.uploads import uploads
from tests.factories import ProductRow
from tests.gateway.test_whole_files import (
    meanwhile,  # noqa: F401
    must_wait,
    previewed,
    signature_of,
    taken_by_staff,
    whole,
)
from tests.market import BIC, BOND, IBAN
from tests.web.desk import review, words


@pytest.fixture
def first(market):
    return market.person("supervisor")


def replaced(upload):
    tables = (one for one in upload.shown_changes() if "Replaced" in str(one.title))
    return [[format_value(cell) for cell in row[2:]] for one in tables for row in one.rows]


def test_a_file_shows_the_status_from_before_its_dry_run(market, first):
    lines = [{"reference": "S", "participant": "A", "status": "suspended", "reason": "Late"}]
    assert replaced(previewed(market, first, "participant_statuses", lines)) == [
        ["active", "suspended"]
    ]


@pytest.mark.parametrize(
    ("kind", "row", "column"),
    [
        ("parameters", {"name": "fail_fee_percent"}, "value"),
        ("fees", {"activity": "uplift"}, "price"),
    ],
)
def test_a_row_replaces_what_an_earlier_row_has_set(market, first, kind, row, column):
    upload = previewed(market, first, kind, [row | {column: value} for value in (1, 2)])
    assert replaced(upload) == [["0", "1"], ["1", "2"]]
    whole(market, first, upload)
    market.do(signature_of(upload), "countersign", by=market.person("supervisor"))
    uploads.process_waiting()
    assert Upload.objects.get().taken == 2 and Upload.objects.get().status == Upload.DONE


def test_a_file_of_approvals_shows_what_they_replace(market, first):
    market.granted("account_amendments", account="A-H", holder="Old")
    market.send("account_amendments", "N", account="A-H", holder="New")
    upload = previewed(market, first, "actions", [{"reference": "N", "action": "approve"}])
    assert replaced(upload) == [["Old", "New"]]


def test_a_repeated_row_replaces_nothing(market, first, visit):
    old = {"reference": "P1", "isin": BOND, "name": "Stale"}
    market.take("product_changes", [old])
    market.send("product_changes", isin=BOND, name="Present")
    lines = [old, {"reference": "P2", "isin": BOND, "issuer": "Other"}]
    upload = whole(market, first, previewed(market, first, "product_changes", lines))
    page = words(review(visit(market.person("supervisor")), [market.row(signature_of(upload))]))
    assert "Steppe Other" in page and "Stale" not in page


def test_a_first_value_waits_for_a_file_too(market, meanwhile):
    account = {"participant": "A", "currency": "KZT", "iban": IBAN, "bic": BIC}
    market.send("bank_accounts", "OLD", **account)
    meanwhile.append(lambda: must_wait(market, "OLD", "approve"))
    by = market.person("authoriser", "A")
    lines = [{"reference": f"N{n}", **account} for n in range(4)]
    assert whole(market, by, previewed(market, by, "bank_accounts", lines)).taken == 4


def test_an_access_that_has_ended_meanwhile_does_not_save_the_others(market, meanwhile):
    users = [{"participant": "A", "username": f"user{n}", "active": "no"} for n in range(4)]
    for one in users:
        market.person("submitter", "A", name=one["username"])
    meanwhile.append(lambda: market.send("user_changes", **users[2]))
    by = market.person("supervisor")
    lines = [{"reference": one["username"], **one} for one in users]
    assert whole(market, by, previewed(market, by, "user_changes", lines)).taken == 4
    assert not User.objects.filter(username__startswith="user", is_active=True).exists()


def test_a_suspension_waits_for_no_file_of_statuses(market, meanwhile):
    suspension = {"status": "suspended", "reason": "Late"}
    meanwhile.append(lambda: market.send("participant_statuses", participant="X", **suspension))
    lines = [{"reference": f"S{code}", "participant": code, **suspension} for code in "ABCX"]
    upload = taken_by_staff(market, "participant_statuses", lines)
    assert (upload.status, upload.taken) == (Upload.FAILED, 2)
    assert Participant.objects.get(pk="X").status == "suspended"


def test_a_termination_waits_for_a_file_of_suspensions(market, meanwhile):
    def terminate():
        with pytest.raises(Busy):
            market.send("participant_statuses", participant="C", status="terminated", reason="Left")

    meanwhile.append(terminate)
    suspension = {"status": "suspended", "reason": "Late"}
    lines = [{"reference": f"S{code}", "participant": code, **suspension} for code in "ABCX"]
    upload = taken_by_staff(market, "participant_statuses", lines)
    assert (upload.status, upload.taken) == (Upload.DONE, 4)


@pytest.mark.parametrize("more", [{}, {"bid": 9, "ask": 11}])
def test_a_long_file_of_prices_says_that_it_replaces_more_than_is_shown(market, first, more):
    isins = [isin.from_natid("KZ", f"Y{number:08}") for number in range(301)]
    market.take("products", [ProductRow(isin=one) for one in isins])
    market.take("prices", [{"isin": one, "last": 9} for one in isins])
    lines = [{"isin": one, "last": 10, **more} for one in isins]
    [table] = previewed(market, first, "prices", lines).shown_changes()
    assert (len(table.rows), str(table.rest)) == (300, "Only the first 300 are shown.")
