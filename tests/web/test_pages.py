import io
import shutil
import subprocess

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from openpyxl import load_workbook

from core.clock import local
from depository.models import Attachment, Request
from operations.forecast import forecasts
from operations.models import Step
from settlement.models import Cycle
from tests.depository.test_participation import APPLICATION
from tests.market import SHARE

LODGEMENT = {"reference": "L1", "account": "A-H", "isin": SHARE, "quantity": "5"}


@pytest.fixture
def broker(market, visit):
    return visit(market.person("submitter", "A"))


@pytest.fixture
def operator(market, visit):
    return visit(market.person("operator"))


def test_a_form_keeps_what_was_typed_and_a_second_click_sends_nothing_more(broker):
    page = broker.post(
        "/portal/new/lodgements/", LODGEMENT | {"quantity": "1.234", "registry_account": "kept"}
    )
    assert 'aria-invalid="true"' in page.text and 'value="kept"' in page.text
    assert len({broker.post("/portal/new/lodgements/", LODGEMENT).url for _click in range(2)}) == 1
    assert Request.objects.count() == 1


def test_the_form_shows_the_free_balance_of_ones_own_accounts_only(market, broker):
    market.give("A-H", 1234)
    market.give("B-H", 777)
    panel = broker.post(
        "/portal/new/transfers/outlook/",
        {"isin": SHARE, "from_account": "A-H", "to_account": "B-H"},
    ).text
    assert "1,234" in panel and "777" not in panel


def test_users_text_stays_text(market, broker, operator):
    script = "<script>alert(1)</script>"
    url = broker.post(
        "/portal/new/lodgements/", LODGEMENT | {"reference": script, "registry_account": script}
    ).url
    broker.post(
        f"{url}attach/",
        {"document": "other", "file": SimpleUploadedFile('a"b.html', script.encode(), "text/html")},
    )
    for page in (
        broker.get(url),
        broker.get("/portal/"),
        operator.get("/admin/queue/"),
        operator.get(url.replace("portal", "admin")),
    ):
        assert script not in page.text and "&lt;script&gt;" in page.text
        assert "default-src 'self'" in page["Content-Security-Policy"]
        assert "unsafe" not in page["Content-Security-Policy"]
    download = broker.get(f"/portal/attachments/{Attachment.objects.get().pk}/")
    assert (download["Content-Type"], download["Content-Disposition"][:10]) == (
        "application/octet-stream",
        "attachment",
    )


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="poppler is not installed")
def test_a_request_prints_with_kazakh_and_russian_letters(market, broker):
    name = "Әсем Ғимарат Қоры ңөұүһі ёъ"
    row = market.send("nominee_accounts", participant="A", nin="N1", holder=name)
    pdf = broker.get(f"/portal/requests/{row.pk}/?format=pdf").content
    assert (
        name
        in subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True).stdout.decode()
    )


def test_lists_filter_sort_and_export_by_their_url(market, broker):
    for number in range(60):
        market.trade(f"T{number}", "A-H", "B-H", number + 1, 1)
    market.send("trade_cancellations", obligation="T59")
    exported = broker.get(
        "/portal/lists/obligations/?status=pending&q=T5&sort=-quantity&format=csv"
    ).getvalue()
    assert [line.split(b",")[0] for line in exported.splitlines()[1:3]] == [b"T58", b"T57"]
    assert ">T0<" in broker.get("/portal/lists/obligations/?page=2").text
    assert "Nothing matches" in broker.get("/portal/lists/obligations/?q=none").text
    for query, status in (
        ("page=9", 404),
        ("page=x", 400),
        ("sort=nothing", 200),
        ("settlement_date=x", 200),
        ("q=%00", 200),
    ):
        assert broker.get(f"/portal/lists/obligations/?{query}").status_code == status


def test_a_statement_for_a_past_date_comes_from_the_journal(market, broker):
    market.give("A-H", 100)
    market.at("04-07 10:00").send(
        "transfers", isin=SHARE, quantity=30, from_account="A-H", to_account="A-O"
    )
    market.at("04-08 10:00").give("A-H", 5)
    book = load_workbook(
        io.BytesIO(broker.get("/portal/statements/2026-04-07/?format=xlsx").content)
    )
    assert list(book["Holdings"].values)[1:] == [("A-H", SHARE, 100, 70), ("A-O", SHARE, 0, 30)]
    assert [row[-2] for row in book["Movements"].values][1:] == [-30, 30]


def test_efficiency_leaves_out_knock_on_fails_and_holders_are_listed_at_a_date(market, operator):
    market.give("X-H", 7)
    market.credit("C", 2000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    market.trade("T3", "X-H", "C-H", 7, 1)
    market.at("04-08 18:00")

    def rows(url):
        return list(
            load_workbook(io.BytesIO(operator.get(f"{url}&format=xlsx").content))
            .worksheets[0]
            .values
        )[1:]

    assert [row[:4] for row in rows("/admin/efficiency/?date=2026-04-01")[:2]] == [
        ("A", 1, 1, 0),
        ("B", 2, 0, 100),
    ]
    assert [
        (row[1], row[-1]) for row in rows(f"/admin/products/{SHARE}/holders/?date=2026-04-07")
    ] == [("X-H", 7)]


def test_an_obligations_history_tells_when_it_settled_or_left_the_cycles(market, broker):
    market.give("A-H", 10)
    market.credit("B", 500)
    market.trade("T1", "A-H", "B-H", 10, 1)
    market.trade("T2", "A-H", "B-H", 50, 1)
    market.at("04-09 17:30")

    def story(reference):
        page = broker.get(f"/portal/obligations/{market.obligation(reference).pk}/")
        return [(local(at), str(note)) for at, _by, note in page.context["blocks"][-1].rows]

    traded = (market.moment("04-06 09:10"), "Traded")
    assert story("T1") == [traded, (Cycle.objects.get(settled=1).at, "Settled")]
    assert story("T2") == [
        traded,
        (market.now, "It failed, and is no longer included in the cycles."),
    ]


def test_a_credit_awaiting_its_second_signature_is_due_by_the_next_deadline(market):
    credit = {"participant": "B", "currency": "KZT", "amount": 5, "by": market.person("operator")}
    assert market.send("cash_credits", **credit).due_at == market.moment("11:00")
    assert market.at("12:00").send("cash_credits", **credit).due_at == market.moment("17:30")


def test_no_page_gives_away_the_main_cycles_moment(market, operator):
    secret = Step.objects.get(name="main_cycle").due_at.astimezone(market.now.tzinfo)
    assert f"{secret:%H:%M}" not in operator.get("/admin/").text
    market.at("11:30")
    assert f"{secret:%H:%M:%S}" in operator.get("/admin/").text


def test_anyone_can_apply(market):
    documents = {
        f"document_{name}": SimpleUploadedFile("a.pdf", b"%PDF")
        for name in ("agreement", "constitution", "licences", "accounts", "power")
    }
    page = Client().post(
        "/apply/", APPLICATION | documents | {"reference": "Q-1", "account_types": ["house"]}
    )
    assert "PAF-Q-1 is received" in page.text
    assert market.row("PAF-Q-1").attachments.count() == 5


@pytest.mark.parametrize(
    ("url", "most"),
    [
        ("/portal/", 44),
        ("/portal/lists/obligations/", 17),
        ("/portal/lists/holdings/", 12),
        ("/admin/", 69),
        ("/admin/lists/obligations/", 15),
        ("/admin/lists/journal/", 13),
        ("/admin/lists/fails/", 12),
    ],
)
def test_a_page_takes_the_same_few_queries_however_much_is_stored(
    market, broker, operator, url, most
):
    client, counts = broker if url.startswith("/portal") else operator, []
    market.credit("B", 10_000)
    market.at("04-08 12:00")
    for batch, size in (("A", 52), ("B", 120)):
        market.now = market.moment("04-06 10:00")
        market.load(
            "trades",
            "reference,isin,quantity,price,seller_account,buyer_account"
            + "".join(f"\n{batch}{n},{SHARE},1,1,A-H,B-H" for n in range(size)),
        )
        market.now = market.moment("04-08 12:05")
        forecasts.refresh(market.now)
        client.get(url)
        with CaptureQueriesContext(connection) as queries:
            assert client.get(url).status_code == 200
        counts.append(len(queries))
    assert counts[0] == counts[1] <= most
