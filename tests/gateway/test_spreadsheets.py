import io
import zipfile
from datetime import date
from decimal import Decimal

import pytest
import xlrd
import xlwt
from openpyxl import Workbook, load_workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from core.fields import Amount, Date, Percent, Price, Quantity, Text
from depository.models import Account
from gateway.files import writing
from gateway.files.tables import read_table
from gateway.uploads import uploads
from settlement.models import Obligation
from tests.gateway.test_files import upload, values
from tests.market import SHARE, refused

NAME, RATE, PRICE = Text("", column="name"), Percent("", column="rate"), Price("", column="price")
AMOUNT, QUANTITY = Amount("", column="amount").optional(), Quantity("", column="quantity")
DAY = Date("", column="day")
HEADER = ["name", "amount"]
ERROR_CODES = {text: code for code, text in xlrd.error_text_from_code.items()}


def xlsx(*rows, merged=(), others=(), mac=False):
    """A cell is a value, or a value and its number format."""
    book, buffer = Workbook(), io.BytesIO()
    if mac:
        book.epoch = CALENDAR_MAC_1904
    for line, row in enumerate(rows, start=1):
        for column, cell in enumerate(row, start=1):
            value, look = cell if isinstance(cell, tuple) else (cell, None)
            written = book.active.cell(line, column, value)
            written.number_format = look or written.number_format
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    for name, is_hidden, more in others:
        sheet = book.create_sheet(name, 0)
        sheet.sheet_state = ("visible", "hidden", "veryHidden")[is_hidden]
        for row in more:
            sheet.append(row)
    book.active = len(others)
    book.save(buffer)
    return buffer.getvalue()


def xls(*rows, merged=(), others=(), mac=False):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = mac
    for name, is_hidden, content in (*others, ("Sheet", 0, rows)):
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = is_hidden
        for line, row in enumerate(content):
            for column, cell in enumerate(row):
                value, look = cell if isinstance(cell, tuple) else (cell, "General")
                if str(value).startswith("#"):
                    sheet.row(line).set_cell_error(column, ERROR_CODES[value])
                else:
                    sheet.write(line, column, value, xlwt.easyxf(num_format_str=look))
    for area in merged:
        sheet.merge(*area)
    book.save(buffer)
    return buffer.getvalue()


def faults(content, fields=(NAME, AMOUNT)):
    return {line: str(fault) for line, fault in read_table(content, fields).faults.items()}


def rewritten(content, old, new):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return buffer.getvalue()


workbooks = pytest.mark.parametrize("save", [xlsx, xls])


@workbooks
@pytest.mark.parametrize(
    ("field", "cell", "expected"),
    [
        (RATE, (0.15, "0.00%"), 15),
        (RATE, (0.07125, "0.0%;[Red]-0.0%"), Decimal("7.125")),
        (RATE, (15, '0.00"%"'), 15),
        (RATE, "15%", 15),
        (NAME, (0.15, "0%"), "15 %"),
        (NAME, (1001, "000000000000"), "000000001001"),
        (NAME, (13, '"KZX"000000000'), "KZX000000013"),
        (NAME, (1234567, r"00\-000"), "1234-567"),
        (NAME, (1001, "#,##0.00"), "1001"),
        (QUANTITY, (10, "0000"), 10),
        (QUANTITY, (10, '#,##0 "шт."'), 10),
        (PRICE, (1.125, "[$-409]0.00_)"), Decimal("1.125")),
    ],
)
def test_a_cell_is_read_as_excel_shows_it(save, field, cell, expected):
    assert values(save([], [None, field.column], [None, cell]), [field]) == [(expected,)]


@workbooks
def test_a_percentage_is_no_price_and_a_rounded_code_is_no_code(save):
    with refused("invalid", "is a percentage"):
        values(save(["price"], [(0.985, "0.0%")]), [PRICE])
    with refused("invalid", "15 digits"):
        values(save(["name"], [12345678901234567]), [NAME])


@workbooks
def test_dates_of_the_1904_epoch(save):
    day = date(2026, 4, 8)
    assert values(save(["day"], [(day, "dd.mm.yyyy")], mac=True), [DAY]) == [(day,)]


@pytest.mark.parametrize("text", ["08-Oct-26", "October 8, 2026 10:00", "8 октября 2026 г."])
def test_a_month_may_be_named(text):
    assert DAY.read(text) == date(2026, 10, 8)


@workbooks
def test_an_error_is_not_an_empty_cell(save):
    errors = ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NUM!", "#NULL!", "#NAME?"]
    rows = [["A", error] for error in errors]
    found = faults(save([*HEADER, "note"], *rows, ["B", 1, "#REF!"]))
    assert list(found.values()) == [
        f"amount: The cell shows the error {error}. Correct it." for error in errors
    ]
    with refused("invalid", "name of column 2"):
        faults(save(["name", "#REF!"], ["A", 5]))


def test_an_error_saved_as_text_is_still_one():
    assert list(faults("name,amount\n#Н/Д,1\nB,2\n#N/A,3".encode())) == [2, 4]


def test_a_formula_counts_only_with_its_stored_value():
    content = xlsx(HEADER, ["A", "=2+3"])
    assert "no stored value" in faults(content)[2]
    assert values(rewritten(content, b"<v></v>", b"<v>5</v>"), [AMOUNT]) == [(500,)]
    placeholder = rewritten(content, b"<v></v>", b"<v>0</v>")
    assert "no stored value" in faults(placeholder)[2]
    calculated = rewritten(content, b'fullCalcOnLoad="1"', b"")
    blank = rewritten(calculated, b'r="B2"', b'r="B2" t="str"')
    assert values(blank, [NAME, AMOUNT]) == [("A", None)]


@workbooks
def test_only_visible_sheets_are_read_and_none_is_passed_over_in_silence(save):
    old = [HEADER, ["Old", 1]]
    others = [("H", 1, old), ("V", 2, old), ("Notes", 0, [["Call us"]]), ("Blank", 0, [HEADER])]
    table = read_table(save(HEADER, ["New", 2, "stray"], others=others), [NAME, AMOUNT])
    assert (table.rows, table.ignored_sheets) == (
        [
            (
                "New",
                "2",
            )
        ],
        ["Notes"],
    )
    assert table.ignored_columns == ["C"] and "Notes" in str(table.remarks()[1])
    with refused("invalid", "“More” and “Sheet” both"):
        faults(save(HEADER, ["New", 2], others=[("More", 0, old)]))


@workbooks
def test_a_merged_cell_applies_to_each_row_unless_it_could_be_shared_out(save):
    name_down, amount_down = (1, 2, 0, 0), (1, 2, 1, 1)
    both = [NAME, AMOUNT]
    assert values(save(HEADER, ["A", 1], [None, 2], merged=[name_down]), both) == [
        ("A", 100),
        ("A", 200),
    ]
    assert list(faults(save(HEADER, ["A", 1], ["B"], ["C", 3], merged=[amount_down]))) == [2, 3]
    one_tall_row = save(HEADER, ["A", 1], merged=[name_down, amount_down])
    assert values(one_tall_row, both) == [("A", 100)]
    assert "another column" in faults(save(HEADER, [7], merged=[(1, 1, 0, 1)]))[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "windows-1251", "koi8-r"])
def test_an_html_table(encoding):
    page = rf"""<html><meta charset="{encoding}"><style>.code {{mso-number-format:"00000"}}</style>
    <table><tr><td colspan=3>Отчёт<tr><th>Name<th>Amount<th>Rate
    <tr><td rowspan=2><b>Иван</b> &amp; Co<td>1&nbsp;234,56<td>15%
    <tr><td x:num="10.25">10<td style='mso-number-format:"0\.00%"'>0.07
    <tr><td class=code>12<td>&nbsp;<td>1</table>"""
    assert values(page.encode(encoding), [NAME, AMOUNT, RATE]) == [
        ("Иван & Co", 123456, 15),
        ("Иван & Co", 1025, 7),
        ("00012", None, 1),
    ]
    with refused("invalid", "cut off"):
        faults(page.removesuffix("</table>").encode(encoding))


def test_an_xml_spreadsheet():
    def cell(value, more="", kind="String"):
        return f'<Cell {more}><Data ss:Type="{kind}">{value}</Data></Cell>'

    header = f"<Row>{cell('name')}{cell('amount')}{cell('rate')}</Row>"
    rate = cell(0.15, 'ss:Index="3" ss:StyleID="p"', "Number")
    content = f"""<?xml version="1.0"?>
    <Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"
      xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">
    <Styles><Style ss:ID="p"><NumberFormat ss:Format="Percent"/></Style></Styles>
    <Worksheet ss:Name="Old"><Table>{header}<Row>{cell("Old")}</Row></Table>
    <WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions></Worksheet>
    <Worksheet ss:Name="New"><Table>{header}<Row>{cell("A", 'ss:MergeDown="1"')}{rate}</Row>
    <Row>{cell("#N/A", 'ss:Index="2"', "Error")}{rate}</Row></Table></Worksheet></Workbook>"""
    table = read_table(content.encode(), [NAME, AMOUNT, RATE])
    assert table.rows == [("A", "", "15 %"), ("A", "#N/A", "15 %")]
    assert list(table.faults) == [3]
    with refused("invalid", "damaged"):
        faults(content[:-30].encode())


def test_a_sum_may_bear_its_own_currencys_sign_and_no_other(market):
    good = ["1 000 ₸", "1000тг.", "KZT 1000", "1,000 тенге", (1000, "#,##0.00 [$₸-43F]")]
    bad = ["$1000", "1000 usd", "1000 ₽", (1000, '"€"#,##0'), (1000, "0 [$USD]"), (1000, "$0.00")]
    content = xlsx(
        ["reference", "isin", "quantity", "price", "seller_account", "buyer_account", "amount"],
        *([f"T{n}", SHARE, 10, "99.50", "A-H", "B-H", one] for n, one in enumerate(good + bad)),
    )
    file = upload(market, market.person("operator"), "trades", content)
    assert file.taken == len(good)
    assert ["must be in KZT" in one.message for one in file.faults.all()] == [True] * len(bad)

    market.send("cash_credits", participant="A", currency="KZT", amount="1 000,50 ₸")
    assert market.cash("A") == Decimal("1000.50")
    with refused("invalid", "must be in USD"):
        market.send("cash_credits", participant="A", currency="USD", amount="5 ₸")
    assert not market.load("rates", "currency,rate\nUSD,500 ₸").refused


def test_one_client_gets_one_number_whatever_the_file(market):
    clerk = market.person("submitter", "A")
    content = xlsx(
        ["reference", "participant", "nin", "holder"], [1, "A", (50101300123, "0" * 12), "Клиент"]
    )
    file = upload(market, clerk, "bulk_accounts", content)
    uploads.accept(clerk, market.now, file, good_rows_only=False)
    market.do("1", "approve")
    assert Account.objects.get(holder="Клиент").nin == "050101300123"


def test_a_stated_settlement_date_must_be_the_real_one(market):
    tally = market.load(
        "trades",
        f"""reference,isin,quantity,price,seller_account,buyer_account,market,settlement_date
        T1,{SHARE},1,1,A-H,B-H,exchange,2026-04-08
        T2,{SHARE},1,1,A-H,B-H,exchange,2026-04-07
        T3,{SHARE},1,1,A-H,B-H,primary,2026-04-09
        T4,{SHARE},1,1,A-H,B-H,other,2026-04-09
        T5,{SHARE},1,1,A-H,B-H,book_building,2026-04-07
        T6,{SHARE},1,1,A-H,B-H,book_building,2026-04-08""",
    )
    assert [(row.line, fault.field) for row, fault in tally.refused] == [
        (3, "settlement_date"),
        (4, "settlement_date"),
        (6, "settlement_date"),
    ]
    assert dict(Obligation.objects.values_list("reference", "settlement_date")) == {
        "T1": date(2026, 4, 8),
        "T4": date(2026, 4, 9),
        "T6": date(2026, 4, 8),
    }


def test_an_export_has_only_sheet_names_that_excel_allows():
    titles = ["History", "history ", "Журнал", "a/b: [c]?", " ", "x" * 40, "X" * 40]
    names = load_workbook(io.BytesIO(writing.workbook((t, ["a"], []) for t in titles))).sheetnames
    assert names == ["History_", "history_1", "Журнал_", "ab c", "Sheet", "x" * 28, "X" * 28 + "1"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("<td>5", 500),
        ("<td sdval='1000.55' sdnum='1033;0;#,##0'>1,001", 100055),
        ("<td><input value='5'><input type='hidden' value='7'>", 500),
    ],
)
def test_a_bare_html_table_gives_its_whole_figures(cell, expected):
    page = f"<table><tr><td>name<td>amount<tr><td>a{cell}</table>"
    assert values(page.encode(), [NAME, AMOUNT]) == [("a", expected)]


def test_an_html_date_is_no_figure_and_a_footnote_is_no_digit():
    page = b"<table><tr><td>day<tr><td sdval='44658'>08.04.2026</table>"
    assert values(page, [DAY]) == [(date(2026, 4, 8),)]
    with refused("invalid", "not a number"):
        values(b"<table><tr><td>quantity<tr><td>5<sup>1</sup></table>", [QUANTITY])


def test_a_header_may_be_repeated_but_not_changed():
    fields, first = [QUANTITY, PRICE], "quantity,price\n1,2\n"
    assert values(f"{first}\ufeffQuantity,Price\n3,4".encode(), fields) == [(1, 2), (3, 4)]
    with refused("invalid", "Line 3 is a second header"):
        read_table(f"{first}price,quantity\n4,3".encode(), fields)


@pytest.mark.parametrize("name", ["Amount (KZT)", "Amount, ₸", "amount*", "ammount", "аmount"])
def test_a_misspelt_optional_column_is_not_left_out(name):
    with refused("invalid", "looks like amount"):
        read_table(f"name;{name}\na;5".encode(), [NAME, AMOUNT])
    table = read_table(f"name;amount;{name}\na;5;6".encode(), [NAME, AMOUNT])
    assert table.rows == [("a", "5")]


def test_an_unknown_column_is_no_slip():
    table = read_table(b"name,account,count,fee_amount\na,b,c,5", [NAME, AMOUNT])
    assert table.ignored_columns == ["account", "count", "fee_amount"]


@pytest.mark.parametrize("column", ["name", "reference"])
def test_what_a_spreadsheet_spoilt_is_no_code(column):
    field = Text("", column=column)
    for spoilt in ("1,23457E+11", "Err:502"):
        assert list(faults(f"{column};amount\n{spoilt};1\nE+1;2".encode(), [field, AMOUNT])) == [2]


@pytest.mark.parametrize("text", ["Wednesday, April 8, 2026", "08APR2026", "8 сәуір 2026 ж."])
def test_long_and_packed_dates(text):
    assert values(xlsx(["day"], [text]), [DAY]) == [(date(2026, 4, 8),)]
