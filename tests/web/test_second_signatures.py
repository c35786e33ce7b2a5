"""The second signer sees what they sign, and the first signature ends with its grounds."""

import pytest
from django.core.files.base import ContentFile

from cash.models import BankEntry
from core.acts import Act
from depository.models import Request
from depository.requests.kinds import KINDS
from depository.users.email_identity import canonical_address
from gateway.uploads import uploads
from tests.cash.test_bank import book, camt, entry, payment
from tests.gateway.test_whole_files import signature_of
from tests.market import BIC, IBAN, SHARE, refused
from tests.web.desk import review, sign
from web.common.tables.queue import work_queue

CREDIT = {"participant": "A", "currency": "KZT", "amount": 5}
QUEUE = "/admin/queue/"


@pytest.fixture
def first(market):
    return market.person("operator")


@pytest.fixture
def second(market):
    return market.person("operator")


def upload(market, by, kind, text):
    return uploads.receive(by, market.now, kind, "f.csv", ContentFile(text.encode()), "web")


def test_the_queue_names_the_step_and_bulk_approval_cancels_nothing(market, visit, first, second):
    days = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("distributions", "D", isin=SHARE, amount_per_unit=5, **days)
    row = market.do("D", "cancel", by=first, reason="Withdrawn")
    client = visit(second)
    assert "“Cancel” is awaiting a second signature. Reason: Withdrawn" in client.get(QUEUE).text
    other = market.send("lodgements", account="A-H", isin=SHARE, quantity=1)
    sign(client, review(client, [row, other]))
    assert market.status("D") == "approved"
    sign(client, review(client, [row], "countersign"))
    assert market.status("D") == "cancelled"


def test_the_queue_shows_where_a_withdrawal_goes(market, visit, second):
    market.credit("A", 5)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    market.send("withdrawals", **CREDIT)
    assert IBAN in visit(second).get(QUEUE).text


def test_a_file_shows_its_kind_and_the_step_that_a_row_signs(market, visit, first, second):
    market.granted("lodgements", "L", account="A-H", isin=SHARE, quantity=1000)
    market.do("L", "confirm", by=first, quantity=7)
    file = upload(market, second, "actions", "reference,action\nL,countersign")
    assert "is awaiting a second signature. Quantity confirmed: 7" in str(
        file.shown_rows()[-1].rows[0][2]
    )
    file = upload(market, first, "cash_credits", "reference,participant,currency,amount\nM,A,KZT,1")
    uploads.accept(first, market.now, file, good_rows_only=True)
    signature = Request.objects.get(kind="file_signatures")
    assert (
        str(KINDS["cash_credits"].title)
        in visit(second).get(f"/admin/requests/{signature.pk}/").text
    )


@pytest.mark.parametrize(
    "changes", [[{"active": "no"}, {"active": "yes"}], [{"reset_second_factor": "yes"}]]
)
def test_a_first_signature_does_not_come_back_to_life(market, visit, first, second, changes):
    market.send("cash_credits", "M", by=first, **CREDIT)
    market.granted("lodgements", "L", account="A-H", isin=SHARE, quantity=10)
    market.do("L", "confirm", by=first)
    for change in changes:
        market.send("user_changes", username=first.name, **change)
        assert visit(second).get(QUEUE).text.count("Discard it, and enter it again") == 2
    for reference in ("M", "L"):
        with refused("not_allowed", "has changed since"):
            market.do(reference, "countersign", by=second)


@pytest.mark.parametrize("name", ['"boss"', r'"bo\ss"', r'"\b\o\s\s+x"'])
def test_quoting_an_address_makes_no_second_person(name):
    assert canonical_address(f"{name}@example.invalid") == "boss@example.invalid"


def test_an_operator_cannot_act_on_what_needs_a_supervisor(market, first, second):
    book(market, camt(entry(-10, payment("No reference"))))
    terms = {"entry": BankEntry.objects.get(), "treatment": "no_order", "reason": "Fee"}
    market.send("suspense_allocations", by=first, **terms)
    assert not work_queue(Act.of(second, market.now)).filter(mine=True)


def a_default_to_lift(market):
    market.send("defaults", "DF", participant="C", reason="Arrears")
    return "actions", "reference,action\nDF,lift\n"


def a_debit_to_clear(market):
    book(market, camt(entry(-10, payment("No reference"))))
    row = f"S,B{BankEntry.objects.get().pk},no_order,Fee"
    return "suspense_allocations", f"reference,entry,treatment,reason\n{row}\n"


@pytest.mark.parametrize("rows", [a_default_to_lift, a_debit_to_clear])
def test_a_file_needs_a_supervisor_if_one_of_its_rows_does(market, first, second, rows):
    file = upload(market, first, *rows(market))
    uploads.accept(first, market.now, file, good_rows_only=False)
    with refused("forbidden", "supervisor"):
        market.do(signature_of(file), "countersign", by=second)
    market.do(signature_of(file), "countersign", by=market.person("supervisor"))
    uploads.process_waiting()
    file.refresh_from_db()
    assert (file.status, file.taken) == ("done", 1)
