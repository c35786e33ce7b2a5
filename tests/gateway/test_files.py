import io
import zipfile
from datetime import date
from decimal import Decimal

import pytest
from django.core.files.base import ContentFile
from openpyxl import Workbook, load_workbook

from core.fields import Amount, Date, Price, Text
from core.money import Money
from depository.models import Account, Request
from gateway.files import limits, writing
from gateway.files.tables import read_table
from gateway.uploads import file_kinds, uploads
from tests.market import SHARE, refused
from web.common.listing import LISTINGS

NAME, AMOUNT, DAY = (
    Text("", column="name"),
    Amount("", column="amount"),
    Date("", column="due_date"),
)
FIELDS = [NAME, AMOUNT, DAY]
CLEAN = [("Қазақ Әлемі", 123456, date(2026, 12, 31))]
CREDITS = "reference,participant,currency,amount\nM1,A,KZT,10\nM2,Z,KZT,-1\n\nM3,B,KZT,30\n"


def values(content, fields=FIELDS):
    table = read_table(content, fields)
    for fault in table.faults.values():
        raise fault
    return [
        tuple(f.clean(row[table.columns.index(f.column)]) for f in fields) for row in table.rows
    ]


def workbook(*rows):
    book, buffer = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "kz1048"])
@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_file_as_people_save_it_reads_the_same(encoding, delimiter):
    text = "Отчёт за день\r\n\r\n NAME |Amount| Due Date \r\n||\r\n"
    text += "Қазақ Әлемі|1\xa0234,56|31.12.2026\r\n\r\n"
    assert values(text.replace("|", delimiter).encode(encoding)) == CLEAN


def test_a_workbook_reads_the_same_and_its_floats_are_not_taken_literally():
    assert (
        values(
            workbook(
                ["Title"],
                ["name", "amount", "due_date"],
                ["Қазақ Әлемі", 1234.56, date(2026, 12, 31)],
            )
        )
        == CLEAN
    )
    assert values(workbook(["name", "amount", "due_date"], [12, 0.1 + 0.2, 46387])) == [
        ("12", 30, date(2026, 12, 31))
    ]


def test_the_rest_of_the_file_settles_what_one_cell_leaves_open():
    price = [Price("", column="price")]
    assert values(b'price\n"1,234"\n10.50', price)[0] == (1234,)
    assert values(b'price\n"1,234"\n"10,50"', price)[0] == (Decimal("1.234"),)
    assert values(b"due_date\n01/02/2026\n31/12/2026", [DAY])[0] == (date(2026, 2, 1),)
    for ambiguous in (b'price\n"1,234"', b'price\n1.234\n"10,50"'):
        with refused("invalid", "two ways"):
            values(ambiguous, price)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"name,amount\nA,1", "due_date"),
        (b"name,amount,amount,due_date\n", "twice"),
        (b"name,amount,due_date\nA,1,50,2026-01-01", "more values"),
        (b'name,amount,due_date\n"A,1,2026-01-01\nB,2,2026-01-01\n', "quotation mark"),
        ("name,amount,due_date\nJosé Muñoz,1,2026-01-01".encode("cp1252"), "encoding"),
        (b"name,amount,due_date\nA\0B,1,2026-01-01", "control character"),
        (b"PK\x03\x04broken", "damaged"),
        (workbook(["name", "amount", "due_date", *[None] * 60, "far"]), "column AZ"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, cause):
    with refused("invalid", cause):
        values(content)


def test_limits_are_checked_before_the_work(monkeypatch):
    with refused("invalid", "more than 2 rows"):
        read_table(b"name\nA\nB\nC", [NAME], max_rows=2)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2 * limits.MEGABYTE))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", limits.MEGABYTE)
    with refused("invalid", "larger than 1 MB"):
        read_table(packed.getvalue(), FIELDS)


def test_exports_are_formula_safe_and_read_back_whole():
    rows = [(text, Money(-150)) for text in ("=1+1", "+7 700", "-x", "@cmd", "'=quoted")]
    as_csv = "".join(writing.csv_chunks(["name", "amount"], rows))
    assert all(line.startswith("'") and line.endswith(",-1.50") for line in as_csv.splitlines()[1:])
    assert [name for (name,) in values(as_csv.encode(), [NAME])] == [text for text, _money in rows]
    sheet = load_workbook(
        io.BytesIO(writing.workbook([("Sheet", ["name", "amount"], rows)]))
    ).active
    assert {cell.data_type for cell in sheet["A"]} == {"s"} and sheet["B2"].value == -1.5


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_an_exported_list_can_be_imported_again(market, visit, form):
    supervisor = market.person("supervisor")
    market.load("holdings", f"account,isin,quantity\nA-H,{SHARE},1234")
    for name in ("participants", "accounts", "products", "holdings"):
        exported = visit(supervisor).get(f"/admin/lists/{name}/?format={form}").getvalue()
        upload = uploads.receive(
            supervisor, market.now, name, "export", ContentFile(exported), "web"
        )
        assert (upload.repeats, upload.taken, upload.refused) == (
            LISTINGS[name].rows(market.act()).count(),
            0,
            0,
        ), name


def upload(market, actor, kind, text):
    return uploads.receive(
        actor,
        market.now,
        kind,
        f"{kind}.csv",
        ContentFile(text if isinstance(text, bytes) else text.encode()),
        "web",
    )


def sign(market, role="operator"):
    signature = Request.objects.get(kind="file_signatures", is_open=True)
    market.do(signature.reference, "countersign", by=market.person(role))
    uploads.process_waiting()


def test_the_preview_lists_every_error_and_imports_nothing_until_a_second_person_signs(market):
    operator = market.person("operator")
    file = upload(market, operator, "cash_credits", CREDITS)
    assert list(file.faults.values_list("line", "column", "code")) == [
        (3, "amount", "invalid"),
        (3, "participant", "unknown"),
    ]
    with refused("not_allowed", "valid rows"):
        uploads.accept(operator, market.now, file, good_rows_only=False)
    assert uploads.accept(operator, market.now, file, good_rows_only=True).status == "unsigned"
    assert market.cash("A") == 0
    sign(market)
    assert (market.cash("A"), market.cash("B")) == (10, 30)
    assert upload(market, operator, "cash_credits", CREDITS).repeats == 2


def test_all_rows_means_none_if_one_has_gone_bad_since_the_preview(market):
    operator = market.person("operator")
    file = upload(market, operator, "cash_credits", CREDITS.replace("Z,KZT,-1", "C,KZT,1"))
    uploads.accept(operator, market.now, file, good_rows_only=False)
    market.send("cash_credits", "M3", participant="X", currency="KZT", amount=5)
    sign(market)
    file.refresh_from_db()
    assert (file.status, file.refused, market.cash("A")) == ("checked", 1, 0)


def test_a_large_file_waits_for_a_worker_and_reports_its_progress(market):
    rows = "".join(f"T{number},{SHARE},1,1,A-H,B-H\n" for number in range(1000))
    file = upload(
        market,
        market.person("operator"),
        "trades",
        f"reference,isin,quantity,price,seller_account,buyer_account\n{rows}",
    )
    assert file.status == "checking"
    uploads.process_waiting()
    assert uploads.progress_of(file) == (1000, 1000)
    file.refresh_from_db()
    assert (file.status, file.taken, market.report("obligations", "status")) == (
        "checked",
        1000,
        [],
    )


def test_the_bulk_account_form_is_an_excel_file_of_the_senders_own_clients(market):
    clerk = market.person("submitter", "A")
    content = workbook(
        ["participant", "nin", "holder"], ["A", 1001, "Клиент 1"], ["B", 1002, "Клиент 2"]
    )
    assert upload(market, clerk, "bulk_accounts", content).status == "failed"
    content = workbook(
        ["reference", "participant", "nin", "holder"],
        [1, "a", 1001, "Клиент 1"],
        [2, "B", 1002, "Клиент 2"],
    )
    file = uploads.accept(
        clerk, market.now, upload(market, clerk, "bulk_accounts", content), good_rows_only=True
    )
    assert (file.status, file.faults.get().code) == ("done", "forbidden")
    market.do("1", "approve")
    assert Account.objects.get(nin="1001").holder == "Клиент 1"


def test_every_kind_of_request_has_a_template_that_its_reader_accepts(market, visit):
    for actor, area in (
        (market.person("operator"), "admin"),
        (market.person("submitter", "A"), "portal"),
    ):
        client, tables = (
            visit(actor),
            [kind for kind in file_kinds.available_to(actor).values() if kind.fields],
        )
        assert len(tables) > 30
        for kind in tables:
            content = client.get(f"/{area}/templates/{kind.name}/?format=xlsx").getvalue()
            assert read_table(content, kind.fields).columns == [
                field.column for field in kind.fields
            ]
