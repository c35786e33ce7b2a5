"""What is booked is what a person sees in Excel. Where the two could differ, it is refused."""

import io
import tracemalloc
from contextlib import nullcontext
from datetime import date
from zipfile import ZipFile

import pytest
import xlwt
from django.core.files.base import ContentFile

from core.fields import Amount, Date, Flag, Text
from core.refusals import Invalid
from depository.requests.kinds import KINDS
from gateway.bank.reading import read_statements
from gateway.files import charsets
from gateway.files.tables import read_table
from gateway.uploads import uploads
from tests.cash.test_bank_documents import Paid, client_bank
from tests.gateway.test_files import values
from tests.gateway.test_spreadsheets import DAY, HEADER, NAME, QUANTITY, rewritten, xls, xlsx
from tests.market import SHARE, refused

AMOUNT = Amount("", column="amount", signed=True).optional()
ROWS = [HEADER, ["A", 5]]
READ = [("A", 500)]
ROW, COLUMN, FORMAT = "hides these lines: 2 (1", "would be imported: B (amount)", "number format"
PAGE = "save it as .xlsx or CSV"
ACCOUNTING = r'_(* #,##0_);_(* \(#,##0\);_(* "-"_);_(@_)'
BY_EXCEL = """<html xmlns:x="urn:schemas-microsoft-com:office:excel"><head>
<meta http-equiv=Content-Type content="text/html; charset=windows-1251">
<meta name=Generator content="Microsoft Excel 15"><link rel=File-List href="a.files/filelist.xml">
<style id="a_Styles"><!--table {mso-displayed-decimal-separator:"\\,";}
@page {margin:.75in .7in .75in .7in; mso-header-margin:.3in;} br {mso-data-placement:same-cell;}
.xl65 {padding:0px; mso-ignore:padding; color:black; font-size:11.0pt; font-weight:400;
text-decoration:none; font-family:Calibri, sans-serif; mso-number-format:"\\#\\,\\#\\#0";
text-align:general; vertical-align:bottom; border:.5pt solid windowtext; white-space:nowrap;}
--></style><!--[if gte mso 9]><xml><x:ExcelWorkbook></x:ExcelWorkbook></xml><![endif]--></head>
<body link="#0563C1" vlink="#954F72"><!--[if !excel]>&nbsp;&nbsp;<![endif]-->
<div id="a" align=center x:publishsource="Excel"><table border=0 cellpadding=0 cellspacing=0
width=128 style='border-collapse:collapse;table-layout:fixed;width:96pt'>
<col width=64 span=2 style='mso-width-source:userset;width:48pt'>
<tr height=20 style='height:15.0pt'><td height=20>name</td><td>amount</td></tr>
<tr><td>Ал<span style='display:none'>ма</span></td><td class=xl65 x:num="1000.25">1 000</td></tr>
<![if supportMisalignedColumns]><tr height=0 style='display:none'>
<td width=64 style='width:48pt'></td></tr><![endif]></table></div></body></html>"""
BY_LIBREOFFICE = """<!DOCTYPE html><style type="text/css">
body,div,table,tr,td,p { font-family:"Liberation Sans"; font-size:x-small }
a.comment-indicator:hover + comment { background:#ffd; position:absolute; display:block; }
a.comment-indicator { display:inline-block; width:0.5em; } comment { display:none; } </style>"""


def page(before="", table="", row="", cell="<td>5", after=""):
    rows = f"<tr><td>name<td>amount<tr {row}><td>A{cell}"
    return f"{before}<table>{table}{rows}</table>{after}".encode()


def styled(rules):
    return page(f"<style>{rules}</style>", row="class=x id=y")


def sheet(old, new):
    return rewritten(xlsx(*ROWS), old.encode(), new.encode())


def columns(attributes):
    return sheet("<sheetData>", f"<cols><col {attributes}/></cols><sheetData>")


def with_backslashes():
    with ZipFile(io.BytesIO(xlsx(*ROWS))) as source, ZipFile(saved := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name.replace("/", "\\"), source.read(name))
    return saved.getvalue()


def old_sheet(part, number, **look):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    one = book.add_sheet("Sheet")
    for line, row in enumerate(ROWS):
        for column, value in enumerate(row):
            one.write(line, column, value)
    for name, value in look.items():
        setattr(getattr(one, part)(number), name, value)
    book.save(buffer)
    return buffer.getvalue()


def with_a_formula(is_calculated):
    """Its stored result is an empty text. Excel also notes which version calculated it."""
    book, buffer = xlwt.Workbook(), io.BytesIO()
    one = book.add_sheet("Sheet")
    for place, value in enumerate([*HEADER, "A", xlwt.Formula("2+3")]):
        one.write(*divmod(place, 2), value)
    if is_calculated:
        book._Workbook__useselfs_rec = lambda: bytes.fromhex("c1010800c1010000d5380200")
    book.save(buffer)
    return buffer.getvalue()


def xml(table="", column="", row="", look=""):
    space, cell = "urn:schemas-microsoft-com:office:spreadsheet", "<Cell><Data>{}</Data></Cell>"
    return f"""<Workbook xmlns="{space}" xmlns:ss="{space}">
    <Style ss:ID="s"><NumberFormat ss:Format="{look}"/></Style><Worksheet><Table {table}>
    <Column ss:Index="2" {column}/>
    <Row ss:Height="15">{cell.format("name")}{cell.format("amount")}</Row>
    <Row {row}>{cell.format("A")}<Cell ss:StyleID="s"><Data ss:Type="Number">5</Data></Cell></Row>
    </Table></Worksheet></Workbook>""".encode()


def in_both(name, row, expected, **more):
    return {
        f"{save.__name__}: {name}": (lambda save=save: save(HEADER, *row, **more), expected)
        for save in (xlsx, xls)
    }


def of_pages(expected, *pages):
    return {one.decode("latin-1")[:150]: (lambda one=one: one, expected) for one in pages}


CASES = {
    "xlsx: filtered row": (lambda: sheet('<row r="2"', '<row hidden="1" r="2"'), ROW),
    "xlsx: hidden by a reference": (lambda: sheet('<row r="2"', '<row hidden="&#49;" r="2"'), ROW),
    "xlsx: flat row": (lambda: sheet('<row r="2"', '<row ht="0" r="2"'), ROW),
    "xlsx: nearly flat row": (lambda: sheet('<row r="2"', '<row ht=".75" r="2"'), ROW),
    "xlsx: flat by default": (lambda: sheet('Height="15"', 'Height="0" customHeight="1"'), ROW),
    "xlsx: hidden column": (lambda: columns('min="2" max="2" hidden="true"'), COLUMN),
    "xlsx: thin column": (lambda: columns('min="2" max="2" width="0.1"'), COLUMN),
    "xlsx: thin by default": (lambda: sheet('baseColWidth="8', 'defaultColWidth="0'), "B (amount)"),
    "xlsx: unread hidden column": (lambda: columns('min="3" max="9" hidden="1"'), READ),
    "xlsx: uncalculated formula": (lambda: xlsx(HEADER, ["A", "=2+3"]), "no stored value"),
    "xlsx: covered by a merge": (
        lambda: sheet(
            "</sheetData>", '</sheetData><mergeCells><mergeCell ref="A2:B2"/></mergeCells>'
        ),
        "merged with another",
    ),
    "xlsx: parts named with backslashes": (with_backslashes, READ),
    "xls: filtered row": (lambda: old_sheet("row", 1, hidden=True), ROW),
    "xls: flat row": (lambda: old_sheet("row", 1, height=15, height_mismatch=True), ROW),
    "xls: hidden column": (lambda: old_sheet("col", 1, hidden=True), COLUMN),
    "xls: thin column": (lambda: old_sheet("col", 1, width=20), COLUMN),
    "xls: unread hidden column": (lambda: old_sheet("col", 6, hidden=True), READ),
    "xls: uncalculated formula": (lambda: with_a_formula(False), "no stored value"),
    "xls: formula that gives nothing": (lambda: with_a_formula(True), [("A", None)]),
    **in_both("1C's blank zeros", [["A", (5, '[=0]"";General')]], READ),
    **of_pages(READ, b"name,amount\nA,5,\n", b"name,amount,date\nA,5,06.04.2026,\n"),
    **of_pages("more values", b"name,amount,note\nA,1,500.00,\n", b"name,amount,note\nA,100,50,\n"),
    **of_pages("encoding", b"\xef\xbb\xbfamount,name\n5,\xc0\xeb\xec\xe0\n"),
    **of_pages(
        [*READ, ("B", 600)],
        page(cell="<td>5</tr><td>B<td>6</tr>"),
        page(cell="<td><b>5<tr><td>B<td>6"),
        b"<table><tr><th>name<th>amount<tbody><td>A<td>5</tr><td>B<td>6</tr></table>",
    ),
    **of_pages("two ways", page(cell="<td style='mso-number-format:\"00000\"'>1.000")),
    **of_pages(
        [*READ, ("Long", None)], page(cell="<td>5<tr><td colspan=2 style='mso-ignore:colspan'>Long")
    ),
    **of_pages("more values", b"name,client,desk,amount,note\nA,Li, Jo,,5,\nB,Li,,6,\n"),
    **of_pages(READ * 2, b"name;amount;note\nA;5;;\nA;5;x;\n"),
    **of_pages("looks like amount", b'name;"Amount\nKZT"\nA;5', b"name;Amount in USD\nA;5"),
    **of_pages("like amount", b"name;KZT amount\nA;5", b"name;Amount/KZT\nA;5"),
    **of_pages(
        "outside the header's row",
        b"name;Payment\n;amount\nA;5",
        b"Client;amount\nname;KZT\nA;5",
        b"Client;amount\n\nname;KZT\nA;5",
        b"name;Payment\n;cash\n;amount\nA;5",
        b"<table><tr><th rowspan=2>name<th>Payment<tr><th>amount<tr><td>A<td>5</table>",
    ),
    **in_both("tall header", [[], ["A", 5]], READ, merged=[(0, 1, 0, 0), (0, 1, 1, 1)]),
    **in_both("wide cells", [["A", 5]], READ, merged=[(0, 0, 1, 2), (1, 1, 1, 2)]),
    **in_both("wide name", [["A", None, 5]], "C2 has a value", merged=[(0, 0, 1, 2)]),
    "xml: plain": (xml, READ),
    "xml: filtered row": (lambda: xml(row='ss:Hidden="1"'), ROW),
    "xml: flat row": (lambda: xml(row='ss:Height="0.75"'), ROW),
    "xml: flat by default": (lambda: xml(table='ss:DefaultRowHeight="0"'), ROW),
    "xml: hidden column": (lambda: xml(column='ss:Hidden="1"'), COLUMN),
    "xml: thin column": (lambda: xml(column='ss:Width="0.0"'), COLUMN),
    "xml: blank format": (lambda: xml(look=";;;"), FORMAT),
    "xml: named format": (lambda: xml(look="Standard"), READ),
    **in_both("hidden sheet", [["A", 5]], READ, others=[("Old", 1, [HEADER, ["B", 9]])]),
    **in_both("two sheets", [["A", 5]], "both have rows", others=[("B", 0, [HEADER, ["B", 9]])]),
    **in_both("shared sum", [["A", 5], ["B"]], "merged over", merged=[(1, 2, 1, 1)]),
    **in_both("error", [["A", "#N/A"]], "shows the error"),
    **in_both("blank format", [["A", (5, ";;;")]], FORMAT),
    **in_both("blank text", [[("A", ";;;"), 5]], FORMAT),
    **in_both("another figure", [["A", (5, '"7"')]], FORMAT),
    **in_both("added zeros", [["A", (5, '0"000"')]], FORMAT),
    **in_both("thousands", [["A", (5000, "#,##0,")]], FORMAT),
    **in_both("condition", [["A", (500, '[>100]"1";0')]], FORMAT),
    **in_both("lost minus", [["A", (-5, "0;0")]], FORMAT),
    **in_both("brackets", [["A", (-5, ACCOUNTING)]], [("A", -500)]),
    **in_both("blank zeros", [["A", (5, "0;-0;;")]], READ),
    **in_both("rounding", [["A", (5.25, "0")]], [("A", 525)]),
    **in_both("binary noise", [["A", 1048600.10 - 1048000]], [("A", 60010)]),
    **in_both("a third decimal", [["A", (600.104, "0.00")]], "more than 2 decimals"),
    "Excel's own page": (lambda: BY_EXCEL.encode("cp1251"), [("Алма", 100025)]),
    **of_pages(
        READ,
        page(BY_LIBREOFFICE),
        page("<table><tr><td>", after="</table>"),
        page("<html><body><h1>Report</h1></body></html>"),
        page(row="style='color:White;background-color:#507CD1;font:bold 9pt/1.2 Arial'"),
        page(cell="<td><font size=2><b>5</b></font><td/>"),
        styled("tr:nth-child(even) {background: rgb(1, 2, 3)} @media print {.menu {display:none}}"),
        b"<table><thead><th>name<th>amount</thead><tr><td>A<td>5</table>",
    ),
    **of_pages(
        PAGE,
        *(page(row=one) for one in ("hidden", "hidden/", "height=0", "popover", "dir=rtl")),
        *(
            page(row=f"style='{one}'")
            for one in (
                *("display:none", "display:/**/none", r"d\69splay:none", "visibility:collapse"),
                *("height:.5pt", "font-size:0", "opacity:0", "color:transparent", "mso-hide:all"),
                *("text-indent:-99em", "height:calc(0px)", 'mso-number-format:";;;"'),
                'font-family:"/*";display:none;font-family:"*/"',
            )
        ),
        *(styled(f"{one} {{display:none}}") for one in (".x", "#y", "p, TR.X > *", ":not(.z)")),
        *map(styled, ("@import 'a';", ".x {td {display:none}}", "td:after {content:'0'}")),
        *map(styled, ("@media screen {tbody {display:none}}", "td {mso-number-format:0%}")),
        *map(page, ("<details>", "<dialog>", "<template>", "<script></script>", "<div hidden>")),
        *map(page, ("<link rel=stylesheet href=a.css>", "<![if !excel]>", "<noscript>")),
        page(after="</body></html><body hidden>"),
        page(after="<!--[if mso]><style>td {display:none}</style><![endif]-->"),
        *(page(table=one) for one in ("<col hidden>", "<col width=0>", "<colgroup hidden>")),
        *(
            page(cell=one)
            for one in (
                *("<td>5<span style='display:none'>0</span>", "<td hidden><td>5", "<td><s>5</s>"),
                *("<td x:num=5000>5", "<td sdval=5000>5", "<td x:num=5>", "<td x:str=7>5"),
                *("<td rowspan=0>5", "<td>5<td height=0>", "<td><table><tr><td>5</table>"),
            )
        ),
    ),
    "page: too deep to parse": (lambda: page(after="<div>" * 3000 + "<p hidden>"), "damaged"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_file_is_read_as_it_is_seen_or_refused_with_the_cause(case):
    save, expected = CASES[case]
    if isinstance(expected, list):
        assert values(save(), [NAME, AMOUNT]) == expected
    else:
        with pytest.raises(Invalid) as refusal:
            values(save(), [NAME, AMOUNT])
        assert expected in str(refusal.value)


@pytest.mark.parametrize("save", [xlsx, xls])
def test_a_name_that_is_merged_down_to_the_header_counts(save):
    content = save(["Client", "amount"], ["name"], ["A", 5], merged=[(0, 1, 1, 1)])
    assert values(content, [NAME, AMOUNT]) == READ


def test_only_the_start_of_a_long_name_is_read():
    table = read_table(b"name;" + b"x" * 30_000 + b"\nA;5", [NAME])
    assert (table.rows, table.ignored_columns) == ([("A",)], ["x" * 80])


def test_half_a_name_is_refused_and_a_value_is_no_name():
    due = Date("", column="due_date").optional()
    with refused("invalid", "Line 2 names the column due_date"):
        values(b"name;due\n;date\nA;06.04.2026", [NAME, due])
    assert read_table(b"amount;7\nname;type\nA;amount", [NAME, AMOUNT]).rows == [("A",)]


def test_a_row_that_was_sorted_above_the_header_is_not_lost():
    with refused("invalid", "Line 1 has values"):
        values(xlsx(["A", 1], ["name", "quantity"], ["Z", 2]), [NAME, QUANTITY])
    assert values(xlsx(["Who", "How many"], ["name", "quantity"], ["Z", 2]), [QUANTITY]) == [(2,)]


@pytest.mark.parametrize(
    ("above", "is_a_request"),
    [
        (f"T1;{SHARE};1,000;100,505;A-H;B-H", True),
        (f"T1;{SHARE};5;10 ₸;A-GONE;B-H", True),
        ("Номер;Бумага;Штук;Цена за 1 шт.;Продавец;Покупатель", False),
        ("1;2;3;4;5;6", False),
        (f"Total;{SHARE};5;10;;", False),
    ],
)
def test_a_row_above_the_header_is_told_from_a_title_in_any_notation(market, above, is_a_request):
    header = "reference;isin;quantity;price;seller_account;buyer_account"
    content = f"{above}\n{header}\nT2;{SHARE};1;10;A-H;B-H\n".encode()
    with refused("invalid", "Line 1 has values") if is_a_request else nullcontext():
        assert read_table(content, [Text("", column="reference"), *KINDS["trades"].inputs]).rows


@pytest.mark.parametrize("save", [xlsx, xls])
def test_a_bare_date_counts_from_its_workbooks_epoch(save):
    assert values(save(["day"], [46857], ["46857"], mac=True), [DAY]) == [(date(2032, 4, 15),)] * 2


@pytest.mark.parametrize("text", ["21.04.2026 г.", "21 апр. 2026\u202fг.", "2026\u202fж. 21 сәуір"])
def test_local_spellings_of_a_date(text):
    assert DAY.read(text) == date(2026, 4, 21)


def test_a_russian_excels_flags():
    assert [Flag("").read(text) for text in ("ИСТИНА", "ЛОЖЬ")] == [True, False]


@pytest.mark.parametrize("name", ["Иванов", "ТОО Ромашка", "Заявка-1", "Шаров"])
def test_a_dos_file_is_refused_until_its_encoding_is_stated(name):
    content = f"name\n{name}\n".encode("cp866")
    with refused("invalid", "encoding"):
        values(content, [NAME])
    assert values(charsets.to_utf8(content, "cp866"), [NAME]) == [(name,)]


@pytest.mark.parametrize(("name", "stated"), [("a.csv", "cp866"), ("a.CP866.csv", "")])
def test_an_upload_keeps_its_stated_encoding(market, name, stated):
    text = "reference,participant,currency,amount\nЗаявка,A,KZT,1\n"
    file, sender = ContentFile(text.encode("cp866")), market.person("operator")
    upload = uploads.receive(sender, market.now, "cash_credits", name, file, "web", encoding=stated)
    assert upload.previewed.get().reference == "Заявка"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_encoding_is_found_without_holding_the_whole_text(encoding):
    content = ("name\n😀\n" + "a" * 20_000_000).encode(encoding)
    tracemalloc.start()
    found = charsets.encoding_of(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert content[:10].decode(found).startswith("name") and peak < len(content)


def test_a_1c_purpose_keeps_a_line_with_an_equals_sign():
    more = "НазначениеПлатежа=Оплата\nНДС=12%\nКодНазначенияПлатежа=213\n"
    lines = client_bank(Paid(5)).decode("cp1251").splitlines(keepends=True)
    text = "".join(line for line in lines if not line.startswith("НазначениеПлатежа"))
    [statement] = read_statements(text.replace("КонецДокумента", f"{more}КонецДокумента").encode())
    assert statement.entries[0].payments[0].lines == ("Оплата", "НДС=12%")
