from decimal import Decimal
from random import Random

import pytest

from core.acts import rolled_back, write_transaction
from core.refusals import Refusal
from depository.models import Account
from gateway.uploads import uploads
from repo.models import Order, OrderFill, Repo
from tests.factories import OrderRow
from tests.gateway.test_files import upload
from tests.gateway.test_whole_files import previewed
from tests.market import BOND, as_csv, refused


@pytest.fixture
def book(market):
    """A bond opens at 9, and each of three members has 100 of them and 900 in cash."""
    market.price(10, BOND)
    for party in "ABC":
        market.give(f"{party}-H", 100, BOND)
        market.credit(party, 900)
    return market.at("12:10")


def order(market, reference, party, side, rate, amount="", /, **more):
    row = OrderRow(account=f"{party}-H", side=side, rate=rate, amount=amount, **more)
    return market.send("repo_orders", reference, **row)


def test_an_order_takes_the_best_rate_then_the_earliest_at_the_resting_rate(book):
    order(book, "DEAR", "B", "lend", 15, 90)
    order(book, "OWN", "A", "lend", 1, 90)
    order(book, "FIRST", "C", "lend", 14, 90)
    order(book, "SECOND", "B", "lend", 14, 180)
    order(book, "TAKE", "A", "borrow", "14.5", 180)
    fills = Repo.objects.order_by("pk").values_list("buyer_account", "rate", "units", "status")
    assert list(fills) == [("C-H", 14, 10, "open"), ("B-H", 14, 10, "open")]
    assert book.report("repos", "reference") == ["TAKE-1", "TAKE-2"]
    book.do("DEAR", "cancel", by="B")
    with refused("too_late"):
        order(book.at("17:00"), "LATE", "A", "borrow", 20, 9)
    statuses = [book.status(one) for one in ("DEAR", "OWN", "FIRST", "SECOND", "TAKE")]
    assert statuses == ["cancelled", "lapsed", "completed", "lapsed", "completed"]


def test_nobody_rests_more_orders_than_one_operation_can_meet(book, monkeypatch):
    monkeypatch.setattr("repo.orders.MAX_RESTING", 2)
    b, c = book.person("submitter", "B"), book.person("submitter", "C")
    rows = [OrderRow(reference=n, account="B-H", side="lend", rate=14, amount=9) for n in "LMN"]
    [(_row, refusal)] = book.take("repo_orders", rows, by=b).refused
    assert "2 orders on this side" in str(refusal)
    order(book, "OTHER-SIDE", "B", "borrow", 1, 9, by=b)
    order(book, "OTHER-FIRM", "C", "lend", 14, 9, by=c)
    book.do("L", "cancel", by=b)
    order(book, "AGAIN", "B", "lend", 14, 9, by=b)


def test_an_order_passes_a_repos_checks_and_is_covered_beyond_the_others(book):
    with refused("not_allowed", "term"):
        order(book, "", "A", "borrow", 14, 90, term_days=5)
    with refused("invalid", "quantity"):
        order(book, "", "A", "borrow", 14, market="netting")
    order(book, "MOST", "B", "lend", 14, market="netting", quantity=60)
    order(book, "FILL", "A", "borrow", 14, market="netting", quantity=30)
    with refused("insufficient", "B has 360.00"):  # The fill has yet to settle.
        order(book, "", "B", "lend", 14, 361)
    book.send("withdrawals", participant="B", currency="KZT", amount=630)
    order(book, "MORE", "A", "borrow", 14, market="netting", quantity=30)
    assert (book.status("MOST"), book.status("MORE")) == ("cancelled", "pending")


@pytest.mark.parametrize(("side", "other"), [("lend", "borrow"), ("borrow", "lend")])
def test_an_order_for_all_its_cover_is_completed_though_each_fill_is_rounded_up(book, side, other):
    for party in "ACA":
        order(book, "", party, other, 14, 300)
    assert order(book, "ALL", "B", side, 14, 900).status == "completed"
    assert book.report("repos", "opening_amount") == ["288", "306", "306"]


def test_an_order_exceeds_its_amount_by_one_securitys_rounding_in_all(book):
    order(book, "FIFTY", "B", "lend", 14, 50)
    for _ in range(5):
        order(book, "", "A", "borrow", 14, 10)
    assert book.report("repos", "opening_amount") == ["18", "18", "18"]
    assert book.status("FIFTY") == "completed"


def test_a_files_preview_counts_the_cover_that_its_earlier_rows_use(book):
    order(book, "", "B", "lend", 14, 450)
    order(book, "", "C", "lend", 14, market="netting", quantity=50)
    dealer = book.person("submitter", "A")
    for size in ({"amount": 360}, {"market": "netting", "amount": "", "quantity": 40}):
        rows = [OrderRow(**size), OrderRow(**size), OrderRow(amount=189), OrderRow(amount=180)]
        file = upload(book, dealer, "repo_orders", as_csv(rows))
        assert list(file.faults.values_list("line", "code")) == [(4, "insufficient")]


def test_a_suspension_takes_the_senders_orders_out_of_the_book(book):
    order(book, "GONE", "B", "lend", 14, 90)
    order(book, "STAYS", "C", "lend", 14, 90)
    book.send("defaults", participant="B", reason="Insolvent")
    assert (book.status("GONE"), book.status("STAYS")) == ("cancelled", "pending")


def test_no_book_is_left_crossed_priority_holds_and_every_fill_is_covered(book):
    for seed in range(3):
        with rolled_back():
            random, resting = Random(seed), []
            for number in range(30):
                party, borrows = random.choice("ABC"), random.random() < 0.5
                rate, size = Decimal(random.randint(12, 15)), 9 * random.randint(1, 30)
                known = OrderFill.objects.count()
                try:
                    row = order(
                        book, f"O{number}", party, "borrow" if borrows else "lend", rate, size
                    )
                except Refusal as refusal:
                    assert refusal.code == "insufficient"
                    continue
                sign, expected = 1 if borrows else -1, []
                for one in sorted(resting, key=lambda one: (sign * one["rate"], one["pk"])):
                    meets = one["borrows"] != borrows and sign * one["rate"] <= sign * rate
                    if meets and one["party"] != party and (part := min(size, one["size"])):
                        expected.append((one["pk"], one["rate"], 100 * part))
                        size, one["size"] = size - part, one["size"] - part
                resting.append(dict(pk=row.pk, party=party, borrows=borrows, rate=rate, size=size))  # noqa: C408
                fills = OrderFill.objects.order_by("pk")[known:]
                met = "lender" if borrows else "borrower"
                assert list(fills.values_list(met, "rate", "amount_minor")) == expected
            assert set(Repo.objects.values_list("status", flat=True)) == {"open"}
            live = list(Order.objects.filter(status="pending"))
            assert not [
                (one, other)
                for one in live
                for other in live
                if one.borrows > other.borrows
                and one.participant != other.participant
                and one.rate >= other.rate
            ]


def test_a_dealer_sees_depth_without_names_and_deals_on_the_books_page(book, visit):
    order(book, "THEIRS", "B", "lend", 14, 90)
    order(book, "DEARER", "C", "lend", 16, 270)
    dealer, url = visit(book.person("submitter", "A")), f"/portal/repo/books/auto-{BOND}-7/"
    page = dealer.get(url).text
    assert "270.00" in page and "THEIRS" not in page and "B-H" not in page
    dealer.post(url, OrderRow(reference="MINE", rate=16, amount=450))
    page = dealer.get(url).text
    assert "15.5" in page and "MINE-2" in page and "15.5" in dealer.get("/portal/repo/books/").text
    assert dealer.post(url, {"cancel": book.row("THEIRS").pk}).status_code == 404
    dealer.post(url, {"cancel": book.row("MINE").pk})
    assert book.status("MINE") == "cancelled"


@pytest.fixture
def deep(book, monkeypatch):
    """Eight orders rest, and an operation meets three."""
    monkeypatch.setattr("depository.recycling.work_limit.MAX_TRIES", 20)
    for number in range(8):
        order(book, f"L{number}", "B", "lend", 10 + number, 9)
    return book


def fills():
    return list(OrderFill.objects.order_by("pk").values_list("repo__reference", "rate"))


def test_an_order_with_many_fills_is_continued_and_later_ones_keep_their_turn(deep):
    order(deep, "BIG", "A", "borrow", 20, 54)
    order(deep, "NEXT", "C", "borrow", 20, 27)
    order(deep, "LATER", "B", "lend", 1, 9)
    assert len(fills()) == 3
    deep.at("12:11")
    big = [(f"BIG-{number + 1}", 10 + number) for number in range(6)]
    assert fills() == [*big, ("NEXT-1", 16), ("NEXT-2", 17), ("LATER-1", 20)]
    assert set(Repo.objects.values_list("status", flat=True)) == {"open"}


def test_an_unfinished_order_that_may_deal_no_more_cancels_nobody_elses(deep):
    order(deep, "BIG", "A", "borrow", 20, 72)
    with write_transaction():
        Account.objects.filter(pk="A-H").update(id_expires=deep.now.date())
    deep.at("12:11")
    assert (deep.status("BIG"), deep.status("L3")) == ("cancelled", "pending")


@pytest.mark.parametrize("good_rows_only", [True, False])
def test_a_file_of_orders_with_many_fills_does_what_its_preview_showed(deep, good_rows_only):
    dealer, rows = deep.person("submitter", "A"), [OrderRow(rate=20, amount=n) for n in (54, 18)]
    file = previewed(deep, dealer, "repo_orders", rows)
    file = uploads.accept(dealer, deep.now, file, good_rows_only=good_rows_only)
    assert (file.taken, len(fills())) == (2, 3)
    deep.at("12:11")
    assert len(fills()) == 8


def test_a_forms_preview_shows_the_fills_that_are_continued(deep, visit):
    dealer = visit(deep.person("submitter", "A"))
    form = OrderRow(reference="BIG", rate=20, amount=72)
    assert "BIG-8" in dealer.post("/portal/new/repo_orders/outlook/", form).text


def test_the_limit_of_resting_orders_stops_none_from_filling(book, monkeypatch):
    monkeypatch.setattr("repo.orders.MAX_RESTING", 1)
    b = book.person("submitter", "B")
    order(book, "RESTS", "B", "lend", 20, 9, by=b)
    order(book, "", "A", "borrow", 14, 9)
    assert order(book, "FILLS", "B", "lend", 14, 18, by=b).status == "cancelled"
    assert fills() == [("FILLS-1", 14)]


@pytest.mark.parametrize("good_rows_only", [True, False])
def test_an_order_with_many_fills_is_held_to_the_rates_of_its_preview(deep, good_rows_only):
    dealer = deep.person("submitter", "A")
    rows = [OrderRow(rate=20, amount=54), OrderRow(rate=1, amount=9)]
    file = previewed(deep, dealer, "repo_orders", rows)
    deep.do("L4", "cancel", by="B")
    file = uploads.accept(dealer, deep.now, file, good_rows_only=good_rows_only)
    assert not fills()
    if good_rows_only:
        assert (file.status, file.taken, file.refused) == ("done", 1, 1)


def test_a_flood_in_one_book_does_not_hold_up_another(deep):
    for number in range(4):
        order(deep, f"M{number}", "B", "lend", 10, 9, term_days=14)
    for number in range(3):
        order(deep, f"FLOOD{number}", "A", "borrow", 20, 9 if number else 54)
    order(deep, "OTHER", "C", "borrow", 20, 36, term_days=14)
    deep.at("12:11")
    names = [name for name, _rate in fills()]
    assert len(names) == 12 and names.index("OTHER-4") < names.index("FLOOD1-1")
