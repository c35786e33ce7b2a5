"""A file that is cut off, hides rows, or is made to exhaust the machine is not taken on trust."""

import io
import json
import subprocess
import sys

import pytest
import xlwt
from openpyxl import load_workbook

from gateway import file_kinds
from gateway.files.tables import read_table
from tests.gateway.test_spreadsheets import AMOUNT, HEADER, NAME, faults, rewritten, xlsx
from tests.market import ROOT, refused

ROWS = [HEADER, ["A", 1], ["B", 2], ["", ""], ["C", 3]]
HIDDEN = (3, 4, 5)


@pytest.mark.slow
def test_each_bomb_is_refused_with_its_cause_within_a_gigabyte():
    run = subprocess.run(
        [sys.executable, "-m", "tests.gateway.bombs"], cwd=ROOT, capture_output=True, check=False
    )
    assert not run.returncode, run.stderr.decode()
    causes = {
        "a far cell": "too large to read",
        "one long text in every cell": "too large to read",
        "empty styles": "too many XML elements",
        "an endless row": "too many XML elements",
        "a row of commas": "Line 2 is longer than",
        "a row of quoted line ends": "Line 2 cannot be read",
        "empty lines": "more than 20,000 rows",
        "a wide header": "more than 500 columns",
        "many columns that nobody reads": "more than 20,000 rows",
        "HTML end tags": "too many XML elements",
        "empty HTML cells": "too many XML elements",
        "an HTML tag that never ends": "damaged",
        "attributes in an XML spreadsheet": "too many XML elements",
        "empty elements": "too many XML elements",
        "empty elements in UTF-16": "too many XML elements",
        "elements in UTF-7": "not well-formed",
        "as many elements as are allowed": "more than 20,000 rows",
        "a document type": "document type",
        "empty objects": "too many values",
    }
    outcomes = json.loads(run.stdout)
    assert {name: text for name, text in outcomes.items() if causes[name] not in text} == {}


def test_a_row_that_ends_early_is_refused_and_an_empty_last_value_is_not():
    [(line, fault)] = faults(b"name,amount\nA\nB,\nC,3\n").items()
    assert line == 2 and "fewer values" in fault


@pytest.mark.parametrize(
    ("rest", "names", "at_fault"),
    [
        ('"B,2\nC,3\n', "A B C", [3]),
        ('"B,2\nLLP "C",3\n', "A B C", [3]),
        ('"B,2\nC",3\n', "A B C", [3]),
        ('B,"1 0', "A B", [3]),
        ('"B\nB",2\nC,3\n', "A B C", []),
    ],
)
def test_an_unclosed_quote_refuses_its_row_and_swallows_no_other(rest, names, at_fault):
    table = read_table(f"name,amount\nA,1\n{rest}".encode(), [NAME, AMOUNT])
    assert [name.strip('"')[-1] for name, _amount in table.rows] == names.split()
    assert [line for line, fault in table.faults.items() if "not closed" in str(fault)] == at_fault


@pytest.mark.parametrize("before", ["A", "A,1,,,"])
def test_a_row_of_another_width_hides_no_unclosed_quote(before):
    table = read_table(f'Title\nname,amount\n{before}\n"B,2\nC",3\n'.encode(), [NAME, AMOUNT])
    assert table.lines == [3, 4, 5] and "not closed" in str(table.faults[4])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(("end", "doubted"), [("", [3]), ("\n", []), ("\r\n\x1a", []), ("\n,", [])])
def test_a_last_row_that_may_be_cut_needs_its_line_end(encoding, end, doubted):
    content = f"name,amount\nA,1000\nB,10{end}".encode(encoding)
    assert list(read_table(content, [NAME, AMOUNT], may_be_cut=True).faults) == doubted
    assert not faults(content)


def filtered_xlsx():
    book, buffer = load_workbook(io.BytesIO(xlsx(*ROWS))), io.BytesIO()
    for line in HIDDEN:
        book.active.row_dimensions[line].hidden = True
    book.save(buffer)
    return buffer.getvalue()


def filtered_xls(is_flat=False):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet")
    for line, row in enumerate(ROWS, start=1):
        if line in HIDDEN and is_flat:
            sheet.row(line - 1).height, sheet.row(line - 1).height_mismatch = 0, True
        elif line in HIDDEN:
            sheet.row(line - 1).hidden = True
        for column, value in enumerate(row):
            sheet.write(line - 1, column, value)
    book.save(buffer)
    return buffer.getvalue()


def marked_up(page, row, cell, hiding):
    rows = (
        row.format(hiding * (line in HIDDEN), "".join(map(cell.format, cells)))
        for line, cells in enumerate(ROWS, start=1)
    )
    return page.format("".join(rows)).encode()


def filtered_html(hiding="style='display:none'"):
    return marked_up("<table>{}</table>", "<tr {}>{}</tr>", "<td>{}</td>", hiding)


def folded_html():
    rows = ["<tr>" + "".join(f"<td>{cell}" for cell in cells) for cells in ROWS]
    return "<table>{}{}<tbody hidden>{}{}{}<tbody><tr><td>D</table>".format(*rows).encode()


def filtered_xml(hiding='ss:Hidden="1"'):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    page = f'<Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet><Table>{{}}</Table>'
    cell = '<Cell><Data ss:Type="String">{}</Data></Cell>'
    return marked_up(f"{page}</Worksheet></Workbook>", "<Row {}>{}</Row>", cell, hiding)


@pytest.mark.parametrize(
    "save",
    [
        filtered_xlsx,
        filtered_xls,
        filtered_html,
        folded_html,
        filtered_xml,
        lambda: filtered_xls(is_flat=True),
        lambda: filtered_html("height=0"),
        lambda: filtered_html("style='height:0pt'"),
        lambda: filtered_xml('ss:Height="0"'),
    ],
)
def test_hidden_rows_that_hold_something_refuse_the_file_and_are_named(save):
    with refused("invalid", "hides these lines: 3, 5 (2 in all)"):
        faults(save())


def test_a_table_is_hidden_by_what_stands_around_it():
    table = b"<table><tr><td>Z<td>9</table>"
    with refused("invalid", "hides these lines: 6 (1 in all)"):
        faults(filtered_html("") + b"<div hidden><div></div>" + table + b"</div>" + table)


def test_a_page_that_is_named_as_a_workbook_is_no_iso_message():
    assert not file_kinds.standard_of("transfers.xls", filtered_html(""))


def narrowed_xlsx(column, **look):
    book, buffer = load_workbook(io.BytesIO(xlsx(*ROWS))), io.BytesIO()
    for name, value in look.items():
        setattr(book.active.column_dimensions["ABCDEFG"[column]], name, value)
    book.save(buffer)
    return buffer.getvalue()


def narrowed_xls(column):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet")
    sheet.col(column).hidden = True
    for line, row in enumerate(ROWS):
        for place, value in enumerate(row):
            sheet.write(line, place, value)
    book.save(buffer)
    return buffer.getvalue()


def narrowed_html(column):
    cols = "<col>" * column + "<col style='display:none'>"
    return filtered_html("").replace(b"<table>", f"<table>{cols}".encode())


def narrowed_xml(column):
    hidden = f'<Table><Column ss:Index="{column + 1}" ss:Hidden="1"/>'
    return filtered_xml("").replace(b"<Table>", hidden.encode())


@pytest.mark.parametrize(
    "save",
    [lambda column: narrowed_xlsx(column, hidden=True), narrowed_xls, narrowed_html, narrowed_xml],
)
def test_a_hidden_column_refuses_the_file_only_if_its_values_would_be_taken(save):
    with refused("invalid", "would be taken: A (name)"):
        faults(save(0))
    faults(save(6))


def test_a_hidden_cell_of_a_page_refuses_it_too():
    with refused("invalid", "would be taken: A (name)"):
        faults(filtered_html("").replace(b"<tr ><td>", b"<tr><td hidden>"))


def page_with(columns):
    return filtered_html("").replace(b"<table>", b"<table>" + columns)


def with_no_default_width(content):
    return rewritten(content, b"<sheetFormatPr ", b'<sheetFormatPr defaultColWidth="0" ')


@pytest.mark.parametrize(
    "save",
    [
        lambda: page_with(b"<colgroup style='visibility:collapse'><col></colgroup>"),
        lambda: page_with(b"<colgroup hidden></colgroup>"),
        lambda: page_with(b"<col width=0>"),
        lambda: filtered_xml("").replace(b"<Table>", b'<Table><Column ss:Width="0.0"/>'),
        lambda: with_no_default_width(narrowed_xlsx(1, width=9)),
    ],
)
def test_a_column_is_hidden_by_its_group_or_by_having_no_width(save):
    with refused("invalid", "would be taken: A (name). "):
        faults(save())


def test_columns_beside_the_table_may_be_hidden_in_any_way():
    shown = b'<cols><col min="1" max="2" width="9"/></cols><sheetData>'
    faults(with_no_default_width(rewritten(xlsx(*ROWS), b"<sheetData>", shown)))
    faults(page_with(b"<colgroup span=2></colgroup><colgroup hidden><col></colgroup>"))
    faults(page_with(b"<colgroup><col><col></colgroup><col hidden>"))


@pytest.mark.parametrize("tag", [b"main", b"nav", b"b", b"template", b"body"])
def test_any_element_may_hide_a_table(tag):
    hidden = b"<%s hidden><table><tr><td>Z<td>9</table></%s>" % (tag, tag)
    with refused("invalid", "hides these lines"):
        faults(filtered_html("") + hidden)


@pytest.mark.parametrize("menu", [b"<ul><li hidden>a</ul>", b"<select><option hidden>a</select>"])
def test_a_hidden_element_with_no_end_tag_ends_with_its_parent(menu):
    faults(menu + filtered_html(""))


def test_a_page_of_endless_element_names_is_refused():
    with refused("invalid", "too many XML elements"):
        faults(b"<table>" + b"".join(b"<a%d>" % number for number in range(2000)))


def test_a_page_of_endless_classes_is_refused():
    styles = b"".join(b"<style>.a%d{}</style>" % number for number in range(100_001))
    with refused("invalid", "too many XML elements"):
        faults(b"<html>" + styles + filtered_html(""))


@pytest.mark.parametrize("selectors", [b".out, .b", b"p, tr.out,\ndiv", b".b, .out"])
def test_a_class_hides_its_rows_wherever_it_stands_in_a_rule(selectors):
    row = b"<table><tr class=out><td>Z<td>9</table>"
    faults(b"<style>.out, p {color: red} .b {display: none}</style>" + filtered_html("") + row)
    with refused("invalid", "hides these lines"):
        faults(b"<style>%s {display: none}</style>" % selectors + filtered_html("") + row)


@pytest.mark.parametrize(
    "selector",
    [
        "#z",
        ".out td",
        "TR.out > *",
        "[data-gone='a, b']",
        "tr:nth-child(6)",
        "tr:not(.shown)",
        ":is(.a, :not(.b))",
        ".a ~ tr",
        "/* .a */ #z /* .b */",
        "@media screen { #z",
    ],
)
def test_a_rule_that_may_hide_a_row_refuses_the_page_wherever_it_stands(selector):
    style = f"<style>{selector} {{display: none}}</style>".encode()
    page = filtered_html("") + b"<table><tr id=z class=out data-gone='a, b'><td>Z<td>9</table>"
    for content in (style + page, page + style):
        with refused("invalid", "hides these lines"):
            faults(content)


def test_rules_that_miss_the_table_and_excels_own_hiding_do_no_harm():
    head = b"""<html><meta name=Generator content="Microsoft Excel 15"><style><!--table
    {mso-displayed-decimal-separator:"\\.";} tr {mso-height-source:auto} td {line-height:0}
    [hidden], #menu td, button, table:after, td::before {display:none} --></style>
    <table id=menu></table><button>Print</button>"""
    spacer = b"<tr height=0 style='display:none'><td width=64></td></tr></table>"
    clipped = b"<td>A<span style='display:none'>lma</span>"
    assert not faults(
        head + filtered_html("").replace(b"</table>", spacer).replace(b"<td>A", clipped)
    )


def test_hidden_digits_within_a_cell_are_not_taken():
    with refused("invalid", "would be taken: B"):
        faults(filtered_html("").replace(b"<td>2", b"<td>2<span hidden>000</span>"))


def test_a_number_format_applies_from_below_its_table_too():
    style = b'<style>.code {mso-number-format:"00000"}</style>'
    page = filtered_html("").replace(b"<td>A", b"<td class=code>7")
    assert read_table(page + style, [NAME, AMOUNT]).rows[0][0] == "00007"


def test_a_column_stays_hidden_below_a_table_within_a_cell():
    title = b"<col hidden><tr><td><table><tr><td>Report</table>"
    with refused("invalid", "would be taken: A (name)"):
        faults(page_with(title))


@pytest.mark.parametrize(
    "start",
    [
        "<style>[ data-x ] {display: none}</style><table><tr data-x>",
        "<style>.x {content: '}'; display: none}</style><table><tr class=x>",
        "<style>.x {content: '{'; display: none}</style><table><tr class=x>",
        "<style>.x {td {color: red} display: none}</style><table><tr class=x>",
        "<style>.x {@media screen {display: none}}</style><table><tr class=x>",
        "<table><tr style='display: /* filtered */ none'>",
        "<table><tr hidden/>",
        "<details><table><tr>",
        "<dialog><table><tr>",
        "<table><col hidden><tr><td><table><tr>",
    ],
)
def test_a_row_is_hidden_however_that_is_spelt(start):
    with refused("invalid", "hides these lines"):
        faults(filtered_html("") + f"{start}<td>Z<td>9</table></table>".encode())


def test_an_open_section_and_empty_tags_hide_nothing():
    page = filtered_html("") + b"<script/><details open><table><tr><td>Z<td>9<td/></table>"
    assert read_table(page, [NAME, AMOUNT]).rows[-1] == ("Z", "9")
