"""An auditor gets from any posting to its cause, to who entered that, and to who signed."""

import re

import pytest
from django.core.files.base import ContentFile

from core.actors import CSD
from depository import statements
from depository.models import Participant, Request
from gateway import posting_origins
from gateway.uploads import uploads
from ledger.models import Posting
from tests.factories import OrderRow
from tests.fails import test_order_earmarks
from tests.ledger.test_audit import behind_the_triggers
from tests.market import BOND, SHARE
from tests.web.desk import words

TRADES = "reference,isin,quantity,price,seller_account,buyer_account"


@pytest.fixture
def staff(market):
    names = ("olga", "omar", "sara")
    return {name: market.person("operator", name=name) for name in names}


@pytest.fixture
def auditor(market, visit):
    return visit(market.person("auditor"))


def send_file(market, kind, text, by, signer):
    file = ContentFile(text.encode())
    upload = uploads.receive(by, market.now, kind, f"{by.name}.csv", file, uploads.WEB)
    uploads.accept(by, market.now, upload, good_rows_only=False)
    market.do(Request.objects.latest("pk").reference, "countersign", signer)
    uploads.process_waiting()
    return upload


def people(auditor, **posting):
    page = auditor.get(f"/admin/postings/{Posting.objects.filter(**posting).earliest('pk').pk}/")
    return words(page).partition("Entered by Signed by")[2]


@pytest.mark.parametrize("is_released", [False, True])
def test_opening_balances_and_trades_lead_to_their_file(market, staff, auditor, is_released):
    olga, omar, sara = staff.values()
    send_file(market, "holdings", f"account,isin,quantity\nA-H,{SHARE},20", olga, sara)
    market.credit("B", 100)
    send_file(market.at("10:00"), "trades", f"{TRADES}\nT1,{SHARE},1,1,A-H,B-H", omar, olga)
    send_file(market.at("10:01"), "trades", f"{TRADES}\nT2,{SHARE},1,1,A-H,B-H", sara, omar)
    market.at("04-08 12:00")
    if is_released:
        behind_the_triggers("DELETE FROM core_intake")
        behind_the_triggers("UPDATE ledger_entry SET actor = '', upload = NULL")
    for posting, (entered, signed) in (
        ({"entry__cause": "opening_balance"}, (olga, sara)),
        ({"reference": "T1"}, (omar, olga)),
        ({"reference": "T2"}, (sara, omar)),
    ):
        shown = people(auditor, **posting)
        assert f"{entered.name}.csv" in shown and shown.count(".csv") == 1
        assert f"{entered.name} (CSD) {signed.name} (CSD)" in shown


@pytest.mark.parametrize("step", ["discard", "countersign"])
def test_a_form_that_did_not_book_a_trade_does_not_pass_for_its_file(market, staff, auditor, step):
    olga, omar, sara = staff.values()
    market.give("A-H", 1)
    market.credit("B", 1)
    send_file(market, "trades", f"{TRADES}\nT1,{SHARE},1,1,A-H,B-H", omar, sara)
    market.trade("T1", "A-H", "B-H", 1, 1, by=olga)
    market.do("T1", step, sara)
    market.at("04-08 12:00")
    shown = people(auditor, reference="T1")
    assert "omar (CSD) sara (CSD)" in shown and "olga" not in shown


def test_an_uploaders_trade_leads_to_both_who_signed_its_form(market, auditor):
    anna, abai = (market.person("authoriser", "A", n, is_administrator=True) for n in ("an", "ab"))
    market.send("preferences", by=anna, participant="A", four_eyes="yes")
    market.granted("approvals", participant="A", approval="uploader")
    terms = {"uploader": "A", "seller_account": "C-H", "participants": "B", "price": 1}
    market.send("offerings", isin=SHARE, first_day="2026-04-06", last_day="2026-04-07", **terms)
    market.give("C-H", 1)
    market.credit("B", 1)
    market.trade("P1", "C-H", "B-H", 1, 1, by=anna, market="primary")
    market.do("P1", "countersign", abai)
    market.at("04-08 12:00")
    assert "an (Broker A) ab (Broker A)" in people(auditor, reference="A/P1")


def test_a_repo_from_the_book_leads_to_both_orders(market, auditor):
    market.price(10, BOND)
    market.give("A-H", 10, BOND)
    market.credit("B", 90)
    market.at("12:10")
    for party, side, name in (("B", "lend", "boris"), ("A", "borrow", "anna")):
        row = OrderRow(account=f"{party}-H", side=side, rate=14, amount=90)
        market.send("repo_orders", by=market.person("submitter", party, name), **row)
    shown = people(auditor, entry__cause="gross_settlement")
    assert "anna (Broker A)" in shown and "boris (Broker B)" in shown


def test_compensation_that_is_made_up_later_leads_to_its_decision(market):
    test_order_earmarks.test_a_sale_waits_for_its_replacement_and_whoever_it_leaves_unpaid_is_made_up(
        market
    )
    first, *later = Posting.objects.filter(entry__cause="compensation").order_by("pk")
    [decision] = posting_origins.trace_posting(first).requests
    assert later and all(decision in posting_origins.trace_posting(one).requests for one in later)


def test_a_form_leads_to_its_two_signatures(market, staff, auditor):
    market.send("holdings", "H1", staff["olga"], account="A-H", isin=SHARE, quantity=5)
    market.do("H1", "countersign", staff["sara"])
    assert "olga (CSD) sara (CSD)" in people(auditor, entry__reference="H1")


def test_a_transfer_that_waited_leads_to_its_own_sender_and_file(market, auditor):
    """Two participants use one reference."""
    market.give("K-S", 5)
    market.send("transfers", "T", isin=SHARE, quantity=5, from_account="K-S", to_account="K-F")
    anna = market.person("authoriser", "A", "anna")
    text = f"reference,isin,quantity,from_account,to_account\nT,{SHARE},5,A-H,A-O"
    uploads.receive(anna, market.now, "transfers", "a.csv", ContentFile(text.encode()), "api")
    market.give("A-H", 5)
    ours, theirs = (people(auditor, source=code) for code in ("A-H", "K-S"))
    assert "a.csv" in ours and "anna (Broker A)" in ours and "(Custodian K)" not in ours
    assert "(Custodian K)" in theirs and "anna" not in theirs


def test_a_dividends_postings_name_it_and_link_to_it(demo, visit):
    paid = Posting.objects.filter(entry__cause="distribution").earliest("pk")
    dividend = Request.objects.get(reference=paid.entry.reference, sender=CSD)
    client = visit("auditor")
    journal = client.get("/admin/lists/journal/", {"q": dividend.reference}).text
    assert re.search(f'/postings/{paid.pk}/cause/"[^>]*>{dividend.reference}<', journal)
    assert client.get(f"/admin/postings/{paid.pk}/cause/").url == f"/admin/requests/{dividend.pk}/"
    day = paid.entry.at.date()
    _holdings, movements = statements.tables(Participant.objects.get(pk=paid.destination), day, day)
    assert (paid.reference, dividend.reference) in [(row[2], row[-1]) for row in movements.rows]


def test_each_type_of_posting_in_the_demo_leads_to_somebody(demo):
    sorts = Posting.objects.select_related("entry").distinct("entry__cause", "source")
    for posting in sorts:
        found = posting_origins.trace_posting(posting)
        assert found.requests or found.uploads or found.senders, posting.entry.cause
        assert len(found.causes) == 1 or posting.entry.cause == "opening_balance", (
            posting.entry.cause
        )
