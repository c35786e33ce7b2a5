"""The work queue, and the review that comes before a signature."""

import re

import pytest
from django.core.files.base import ContentFile

from core.acts import Act, write_transaction
from core.models import AuditRecord
from depository.kinds.exception_queue import ExceptionItem
from depository.models import Notice, Participant, Request, User
from depository.requests import actions
from depository.requests.loading import load
from gateway.uploads import uploads
from ledger.models import Entry
from tests.market import BIC, IBAN, SHARE
from tests.web.desk import review, sign, words
from web.common import list_search
from web.common.tables.queue import work_queue


@pytest.fixture
def first(market):
    return market.person("operator")


@pytest.fixture
def desk(market, visit):
    return visit(market.person("operator"))


def lodge(market, count):
    rows = "".join(f"L{number},A-H,{SHARE},5\n" for number in range(count))
    market.load("lodgements", f"reference,account,isin,quantity\n{rows}", by="A")


def test_the_queue_counts_pages_and_filters_by_due_time(market, desk):
    lodge(market, 60)
    market.credit("A", 10)
    market.send("nominee_accounts", "LAST", participant="A", nin="N1", holder="Client")
    market.send("withdrawals", "FIRST", participant="A", currency="KZT", amount=1)
    page = words(desk.get("/admin/queue/"))
    assert "All : 62" in page and "Lodgement : 60" in page
    assert page.index("FIRST") < page.index("L0") and "LAST" not in page
    assert "LAST" in desk.get("/admin/queue/?page=2").text
    assert ">L0<" not in desk.get("/admin/queue/?kind=withdrawals").text


def test_i_can_act_is_true_of_exactly_what_has_a_next_step(demo):
    for user in User.objects.all():
        act = Act.of(user.actor, Request.objects.latest("pk").received_at)
        for row in work_queue(act):
            assert row.mine == bool(actions.next_step(act, load(row))), (user, row)


def test_a_review_shows_totals_and_balances_and_changes_nothing(market, desk, first):
    market.credit("A", 100)
    credit = market.send(
        "cash_credits", by=first, participant="A", currency="KZT", amount=900_000_000
    )
    market.granted("lodgements", "L", account="A-H", isin=SHARE, quantity=7)
    uplift = market.send("uplifts", "U", account="B-H", isin=SHARE, quantity=1)
    before = [model.objects.count() for model in (Entry, Notice, AuditRecord)]
    page = review(desk, [credit, market.row("L"), uplift])
    for text in (
        "Bank credit The settlement bank Participants KZT 1 900,000,000.00",
        "A KZT 100.00 900,000,000.00 900,000,100.00",
        f"A-H house Tenge share {SHARE} 0 7 7",
        "9,000,000 times Broker A's usual amount of KZT 100.00",
        "U B-H has 0",
        "The guarantee fund is not affected",
    ):
        assert text in words(page)
    assert [model.objects.count() for model in (Entry, Notice, AuditRecord)] == before
    assert "Done: 2. Of these, 1 awaits a second signature" in words(sign(desk, page))
    assert (market.cash("A"), market.held("A-H")) == (900_000_100, 0)


def test_a_withdrawal_shows_its_iban_the_balance_and_that_the_iban_is_new(market, desk):
    market.credit("A", 50)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    row = market.send("withdrawals", participant="A", currency="KZT", amount=20)
    for page in (desk.get(f"/admin/requests/{row.pk}/"), review(desk, [row])):
        assert f"first payment to {IBAN}" in words(page)
        assert "Cash now KZT 50.00 Cash after this withdrawal KZT 30.00" in words(page)
    assert "Withdrawal Participants The settlement bank KZT 1 20.00" in words(page)
    assert "No balance changes yet" in words(page)
    assert "A KZT 50.00 -20.00 30.00 -20.00 0.00" in words(
        review(desk, [market.at("12:00").row(row.reference)])
    )


def test_a_draw_on_the_guarantee_is_shown(demo, visit):
    row = Request.objects.get(reference="FA1")
    page = words(review(visit("operator"), [row]))
    assert "The guarantee fund KZT" in page and "The guarantee available goes from" in page


def test_what_changes_after_the_review_is_not_signed(market, desk):
    lodge(market, 2)
    page = review(desk, all="")
    market.do("L1", "approve")
    assert "L1: The request changed" in words(sign(desk, page))
    assert market.status("L0") == "approved" and not market.row("L1").unsigned


def test_a_figure_that_is_typed_is_reviewed_before_it_is_signed(market, desk):
    row = market.granted("lodgements", "L", account="A-H", isin=SHARE, quantity=10)
    again = sign(desk, review(desk, [row]), quantity="4")
    assert f"A-H house Tenge share {SHARE} 0 4 4" in words(again) and not market.row("L").unsigned
    sign(desk, again, quantity="4")
    assert market.row("L").pending_approvals.get().action_values == {"quantity": "4"}


def test_any_action_goes_in_bulk_within_the_filter_and_a_rejection_needs_its_reason(market, desk):
    lodge(market, 2)
    market.send("uplifts", "U", account="A-H", isin=SHARE, quantity=1)
    page = review(desk, action="reject", all="", filters="kind=lodgements&page=2")
    sign(desk, page)
    assert market.status("L0") == "pending"
    sign(desk, page, reason="Not ours")
    assert [market.status(one) for one in ("L0", "L1", "U")] == ["rejected", "rejected", "pending"]


def test_a_participant_agrees_and_countersigns_in_bulk_and_sees_only_its_own(market, visit):
    with write_transaction():
        Participant.objects.filter(pk="B").update(four_eyes=True)
    market.at("09:40").give("A-H", 777)
    sender = market.person("submitter", "A")
    for _ in range(12):
        row = market.send(
            "transfers", by=sender, from_account="A-H", to_account="B-H", isin=SHARE, quantity=1
        )
        market.do(row.reference, "approve")
    clerk, authoriser = (visit(market.person(role, "B")) for role in ("submitter", "authoriser"))
    assert "And 7 more" in words(clerk.get("/portal/"))
    page = review(clerk, area="portal", all="")
    assert f"B-H house Tenge share {SHARE} 0 12 12" in words(page) and "777" not in words(page)
    sign(clerk, page)
    assert "Waiting for me 0" in words(clerk.get("/portal/"))
    assert "Awaiting my countersignature 12" in words(authoriser.get("/portal/"))
    assert "awaiting a second signature" in market.notices("B")
    sign(authoriser, review(authoriser, area="portal", all=""))
    assert market.at("10:00").held("B-H") == 12
    stranger = visit(market.person("authoriser", "C"))
    assert "Select at least one" in words(
        review(stranger, [market.row(row.reference)], area="portal")
    )


def test_a_files_review_shows_its_rows_what_they_move_and_what_is_unusual(market, desk, first):
    market.credit("A", 100)
    rows = b"reference,participant,currency,amount\nM1,A,KZT,900000000\nM2,A,KZT,50\n"
    file = uploads.receive(first, market.now, "cash_credits", "cr.csv", ContentFile(rows), "web")
    uploads.accept(first, market.now, file, good_rows_only=True)
    page = words(review(desk, all=""))
    assert "A KZT 100.00 900,000,050.00 900,000,150.00" in page
    assert (
        "M1: KZT 900,000,000.00 is 9,000,000 times" in page and "M2 KZT 50.00 for Broker A" in page
    )
    assert market.cash("A") == 100


def test_the_queue_is_searched_and_counted_in_a_large_depository(market, desk, monkeypatch):
    monkeypatch.setattr(list_search, "SMALL", 0)
    monkeypatch.setattr(list_search, "_known_large", set())
    lodge(market, 12)
    assert "Rows 1–12 of 12" in words(desk.get("/admin/queue/?q=a-h"))
    assert "You are signing 1 " in words(review(desk, all="", filters="q=L11"))


def test_what_the_review_could_not_do_is_not_signed_once_it_can_be(market, desk):
    lodge(market, 1)
    market.send("uplifts", "U", account="B-H", isin=SHARE, quantity=1)
    page = review(desk, all="")
    market.give("B-H", 1)
    assert "U: The result would now differ from your review" in words(sign(desk, page))
    assert market.status("L0") == "approved" and not market.row("U").unsigned


def test_an_advance_is_totalled_as_it_would_be_paid_and_signed_only_so(demo, visit):
    desk, row = visit("operator"), Request.objects.get(reference="FA1")
    page = sign(desk, review(desk, [row]), amount="1000")
    assert "The guarantee fund Participants KZT 1 1,000.00" in words(page)
    sign(desk, page, amount="1000")
    row.refresh_from_db()
    assert "The guarantee fund Participants KZT 1 1,000.00" in words(
        review(visit("supervisor"), [row])
    )


def test_a_step_whose_figures_change_after_the_review_is_not_signed(market, desk):
    market.set(event_cap=800)
    market.trade("T1", "A-H", "B-H", 100, 10)
    terms = {"participant": "B", "currency": "KZT", "settlement_date": "2026-04-08"}
    row = market.send("facilitations", "FA", amount=1000, **terms)
    market.attach("FA", "B", "evidence")
    page = review(desk, [market.row("FA")])
    assert "The guarantee fund Participants KZT 1 800.00" in words(page)
    market.set(event_cap=900)
    assert "FA: The result would now differ from your review" in words(sign(desk, page))
    assert not market.row(row.reference).unsigned


def test_a_repos_call_is_totalled_at_the_sum_called(demo, visit):
    page = review(visit("broker-a"), [Request.objects.get(reference="R5")], area="portal")
    assert "Repo A Other participants KZT 1 2,610.00" in words(page)


def test_a_short_code_is_not_taken_for_the_initials_of_a_kind(market, desk):
    market.send("nominee_accounts", "NEW", participant="A", nin="N1", holder="Client")
    assert ">NEW<" in desk.get("/admin/queue/?q=nominee").text
    assert ">NEW<" not in desk.get("/admin/queue/?q=A-O").text


def test_staff_can_choose_russian(desk):
    desk.post("/language/", {"language": "ru"})
    assert "Work queue" not in words(desk.get("/admin/queue/"))


def test_a_bank_statement_is_found_by_its_name_and_reviewed_with_its_entries(market, desk, first):
    text = b":20:S\n:25:KZ1\n:60F:C260406KZT0,\n:61:2604060406C9,5NTRFNONREF//B1\n:86:QOIMA-A\n"
    content = ContentFile(text + b":62F:C260406KZT9,5\n")
    file = uploads.receive(first, market.now, "bank_statement", "morning.sta", content, "web")
    uploads.accept(first, market.now, file, good_rows_only=True)
    page = words(review(desk, all="", filters="q=MORNING"))
    assert (
        "Bank entry The settlement bank Participants KZT 1 9.50" in page
        and "B1 QOIMA-A KZT 9.50" in page
    )


def test_what_staff_entered_is_found_by_its_participant(market, desk, first):
    for reference, code in (("M1", "A"), ("M2", "B")):
        market.send("cash_credits", reference, by=first, participant=code, currency="KZT", amount=1)
    for query in ("participant=B", "q=b"):
        page = desk.get(f"/admin/queue/?{query}").text
        assert ">M2<" in page and ">M1<" not in page


def test_a_challenge_is_not_upheld_unanswered_among_other_kinds(demo, visit):
    desk, rows = visit("operator"), Request.objects.filter(reference__in=["CH1", "W2"])
    page = review(desk, rows)
    assert "CH1 This action needs “Action to be taken”" in words(page)
    sign(desk, page)
    assert rows.get(reference="CH1").status == "pending" and rows.get(reference="W2").unsigned


def test_a_refusals_code_and_a_past_parameter_are_shown_in_russian(market, visit, first):
    market.set(event_cap="1234.5")
    rows = ContentFile(b"reference,participant,currency,amount\nM1,NOBODY,KZT,1\n")
    file = uploads.receive(first, market.now, "cash_credits", "cr.csv", rows, "web")
    desk = visit(first)
    desk.post("/language/", {"language": "ru"})
    assert "M1 не найдено" in words(desk.get(f"/admin/uploads/{file.pk}/"))
    assert "event_cap 1 234,50" in words(desk.get("/admin/parameters/"))


def test_the_menu_marks_only_the_queue_that_is_shown(market, desk):
    def marked(page):
        return re.findall(r'aria-current="page">(?:<i.*?</i>)?(\w+ queue)', page.text)

    row = market.send("lodgements", account="A-H", isin=SHARE, quantity=10)
    assert marked(review(desk, [row])) == marked(desk.get("/admin/queue/")) == ["Work queue"]
    assert marked(desk.get(f"/admin/queue/?kind={ExceptionItem.name}")) == ["Exception queue"]
