"""Forms read what the site prints, name their labels, and offer nothing that would be refused."""

import io
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.http import QueryDict
from django.utils import translation
from openpyxl import load_workbook

from core.fields import without_ambiguity
from core.messages import Message, msg
from depository.models import User
from depository.requests.kinds import KINDS
from tests.market import BIC, IBAN, SHARE, refused
from web.common.forms import FieldsForm


def options(page, name):
    select = re.search(rf'<select name="{name}".*?</select>', page.text, re.DOTALL)[0]
    return re.findall(r'<option value="([^"]+)"', select)


def in_russian(visit, user):
    User.objects.filter(pk=user.user_id).update(language="ru")
    return visit(user)


@pytest.mark.parametrize(
    ("language", "typed", "meant"),
    [
        ("en", "250,000", "250000"),
        ("en", "KZT -1,500", "KZT -1500"),
        ("en", "1.000", "1.000"),
        ("en", "1,234,567.5", "1,234,567.5"),
        ("ru", "20,505", "20.505"),
        ("ru", "250,000", "250,000"),  # Russian pages print neither number so.
        ("ru", "250 000", "250 000"),
    ],
)
def test_only_a_number_as_the_site_prints_it_is_respelt(language, typed, meant):
    with translation.override(language):
        assert without_ambiguity(typed) == meant


def test_a_form_takes_a_grouped_number_that_a_file_refuses(market, visit):
    row = {"account": "A-H", "isin": SHARE, "quantity": "250,000"}
    visit(market.person("submitter", "A")).post("/portal/new/lodgements/", row | {"reference": "L"})
    assert market.request("L").quantity == 250_000
    with refused("invalid", "two ways"):
        market.send("lodgements", **row)


@pytest.mark.parametrize(
    ("language", "counts", "words"),
    [("en", (1, 0, 21), "row rows rows"), ("ru", (21, 3, 11), "строка строки строк")],
)
def test_a_stored_message_has_the_plurals_of_its_readers_language(language, counts, words):
    stored = [msg("{name}: {count} {count:row|rows}", name="f", count=n).to_json() for n in counts]
    with translation.override(language):
        assert [str(Message.from_json(one)).split()[-1] for one in stored] == words.split()


def test_a_participant_is_offered_only_its_own_roles_and_forms(market, visit):
    administrator = visit(market.person("authoriser", "A", is_administrator=True))
    roles = options(administrator.get("/portal/new/users/"), "role")
    assert roles == ["viewer", "submitter", "authoriser"]
    assert "/new/users/" in administrator.get("/portal/new/").text
    assert "/new/users/" not in visit(market.person("submitter", "A")).get("/portal/new/").text


def test_an_error_names_the_label(market):
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-09 18:00")
    with refused("unknown", "T1: The depository's account at the broker: “NOWHERE”"):
        market.send("decision_sets", participant="A", decisions="T1 buy_in NOWHERE 5")


def test_the_audit_trail_and_a_statement_are_in_their_readers_language(market, visit):
    market.credit("A", 100)
    with refused("invalid"):
        market.send("lodgements", by="A", account="A-H", isin=SHARE, quantity=-5)
    trail = in_russian(visit, market.person("auditor")).get("/admin/lists/audit/").text
    assert "число отрицательное" in trail and "submit lodgements" not in trail
    broker = in_russian(visit, market.person("viewer", "A"))
    book = load_workbook(io.BytesIO(broker.get("/portal/statements/?format=xlsx").content))
    assert re.fullmatch("[а-яё ]+", book.worksheets[1]["B2"].value)


def test_a_files_errors_are_in_their_readers_language(market, visit):
    sender = visit(market.person("submitter", "A"))
    rows = f"reference,account,isin,quantity\nL,A-H,{SHARE},-5\n"
    file = SimpleUploadedFile("l.csv", rows.encode())
    url = sender.post("/portal/upload/", {"kind": "lodgements", "file": file}).url
    assert "-5 is negative." in sender.get(url).text
    assert "число отрицательное" in in_russian(visit, market.person("viewer", "A")).get(url).text


def test_a_key_is_not_mistaken_for_another_firms_reference(market):
    market.at("10:00")
    for party, reference in (("A", "W1"), ("B", "A/W1")):
        market.credit(party, 100)
        market.granted("bank_accounts", participant=party, currency="KZT", iban=IBAN, bic=BIC)
        market.send("withdrawals", reference, participant=party, currency="KZT", amount=100)
    staff, fields = market.person("operator"), KINDS["suspense_allocations"].inputs
    for typed, meant in (("A/W1", "A/W1"), ("W1", "A/W1"), ("B/A/W1", "B/A/W1")):
        form = FieldsForm(staff, market.now.date(), fields, data=QueryDict(f"withdrawal={typed}"))
        assert form.texts()["withdrawal"] == meant


def test_a_fee_and_a_time_do_not_borrow_the_russian_of_a_like_code(market, visit):
    market.send("fees", activity="settlement", price=5)
    client = in_russian(visit, market.person("supervisor"))
    for address in ("new/fees", "lists/fees"):
        assert "исполненное обязательство" in client.get(f"/admin/{address}/").text
    for address in ("new/timetable_changes", "calendar"):
        assert "открытие дня" in client.get(f"/admin/{address}/").text
    assert b"\nsettlement,5," in client.get("/admin/lists/fees/?format=csv").getvalue()
