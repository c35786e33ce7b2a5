"""A file that is cut off, or is made to exhaust the machine is not taken on trust."""

import json
import re
import subprocess
import sys

import pytest

from gateway.files.tables import read_table
from gateway.uploads import file_kinds
from tests.gateway.test_spreadsheets import AMOUNT, NAME, faults
from tests.market import ROOT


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
        "an HTML tag that never ends": "damaged|too large|cut off",
        "HTML attributes": "damaged|too large",
        "attributes in an XML spreadsheet": "too many XML elements",
        "empty elements": "too many XML elements",
        "empty elements in UTF-16": "too many XML elements",
        "elements in UTF-7": "not well-formed",
        "as many elements as are allowed": "more than 20,000 rows",
        "a document type": "document type",
        "empty objects": "too many values",
    }
    outcomes = json.loads(run.stdout)
    assert [one for one in outcomes.items() if not re.search(causes[one[0]], one[1])] == []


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


def test_a_page_that_is_named_as_a_workbook_is_no_iso_message():
    assert not file_kinds.detect_standard("transfers.xls", b"<table><tr><td>name</table>")
