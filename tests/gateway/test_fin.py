"""SWIFT's syntax alone: reading, writing, and the command that shows a message."""

import json
import re
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from io import StringIO

import pytest
from django.core.management import CommandError, call_command
from hypothesis import given, settings
from hypothesis import strategies as st

from core.refusals import Invalid
from gateway.fin import charset, instruction_rules, reading, writing
from gateway.fin.layouts import ANY_QUALIFIER, LAYOUTS, FieldLayout
from gateway.fin.options import MtBalance, MtStatementLine, Party, Security, Size
from gateway.iso15022.inbound import messages_in
from tests.gateway.mt import block, instruction, text_of, wrapped
from tests.gateway.test_iso20022 import sese_023
from tests.market import SHARE, SHARED, needs_shared

GOOD, NEXT = instruction(543, "D1"), instruction(541, "R1")
BARE = text_of(543, "D1")


def said(text):
    return [instruction_rules.summary(one) for one in reading.messages_in(text)]


def read_message(path):
    call_command("read_message", path, "--json", stdout=(out := StringIO()))
    return json.loads(out.getvalue())


@needs_shared
def test_every_public_message_says_what_is_expected_of_it():
    folder = SHARED / "iso15022"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if expected:
            assert read_message(folder / name) == [expected]
        else:
            with pytest.raises(CommandError, match=r"Line \d+"):
                read_message(folder / name)
    for path in folder.glob("*.fin"):
        assert len(messages_in(path.read_bytes())) == 1


def test_the_command_reads_a_sese_023_by_the_same_keys(tmp_path):
    (path := tmp_path / "a.xml").write_bytes(sese_023("D1", "DELI"))
    assert read_message(path) == [said(GOOD)[0] | {"type": "sese.023", "amount": "100.000"}]


@pytest.mark.parametrize(
    "text",
    [
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", "  \n\n"),
        GOOD.replace("{4:", "{3:{108:REF}{121:x}}{4:").replace("-}", "-}{5:{PDE:}}{S:{SAC:}}"),
        GOOD.replace("-}", "-}{5:{CHK:000000000000}"),
        GOOD.replace("I543DEMOKZ22XXXXN", "O5431200260406AAAAKZ22AXXX00000000002604061200N"),
        f"\x01{GOOD}\x03    ",
        f"{{1:F21AAAAKZ22AXXX0000000000}}{{4:{{177:2604061200}}{{451:0}}}}{GOOD}",
        f"{{4:\n{BARE}-}}",
        BARE,
        f"{BARE}-",
        GOOD.replace("97A::SAFE//", "97B::SAFE/QOIM/ABRD/"),
        GOOD.replace("98A::SETT//20260406", "98C::SETT//20260406101500"),
        GOOD.replace("98A::SETT//20260406", "98E::SETT//20260406101500,25/0500"),
        GOOD.replace(SHARE, f"{SHARE}\n/KZ/123\n-Степь US$ shares"),
        GOOD.replace("QOIM/B\n", "QOIM/B\n:97A::SAFE//B-H\n"),
    ],
)
def test_every_ordinary_form_says_the_same_alone_and_in_a_row(text):
    assert said(text) == said(GOOD)
    for between in ("", "$", "\n$\n", "\r\n"):
        assert said(between.join([text, text, NEXT, text])) == said(GOOD * 2 + NEXT + GOOD)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (":16S:TRADDET", ":16S:FIAC", 9, "FIAC, which is not open"),
        (":16S:SETDET\n", "", 21, "SETDET is never closed"),
        ("-}", "", 22, "cut off"),
        ("20260406", "20260231", 7, "8!n"),
        ("UNIT/10,", "UNIT/10", 11, "15d"),
        ("UNIT/10,", "UNIT/1.000,", 11, "15d"),
        ("KZT100,", "KZT1234567890123456,", 20, "15d"),
        ("//D1", "//12345678901234567", 3, "16x"),
        ("//D1", "//D//1", 3, "16x"),
        (SHARE, f"{SHARE}1", 8, "35x"),
        (":23G:NEWM\n", "", 4, "required"),
        (":23G:NEWM\n", ":23G:NEWM\n:23G:CANC\n", 5, "more than once"),
        (":23G:", "::23G:", 4, "start with its tag"),
        (":16R:FIAC", ":20:X\n:16R:FIAC", 10, "outside every sequence"),
        (":16R:FIAC", ":16R:DEEP\n" * 9 + ":16R:FIAC", 18, "8 deep"),
        (":16S:TRADDET", ":70E::SPRO//X\n" * 700 + ":16S:TRADDET", 1, "10000 characters"),
        ("I543", "I103", 1, "MT103"),
        ("KZT100,", "KZT0,", 1, "has an amount"),
        ("REAG", "DEAG", 1, "required"),
    ],
)
def test_a_malformed_message_names_its_line_and_spoils_no_other(old, new, line, cause):
    before, broken, after = reading.messages_in(NEXT + GOOD.replace(old, new) + NEXT)
    assert instruction_rules.summary(before) == instruction_rules.summary(after) == said(NEXT)[0]
    with pytest.raises(reading.MalformedMessage, match=re.escape(cause)) as caught:
        instruction_rules.summary(broken)
    assert caught.value.line - NEXT.count("\n") == line


def test_block_4_alone_does_not_guess_its_direction():
    both = text_of(543, "D1", settlement=block("SETPRTY", ":95R::DEAG/QOIM/A"))
    with pytest.raises(reading.MalformedMessage, match="block 2"):
        said(both)
    assert said(wrapped(543, both)) == said(GOOD)


def test_too_many_messages_are_refused_at_once():
    with pytest.raises(Invalid, match="20,000"):
        messages_in(b"x\n$\n" * 1_000_000)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(GOOD)), st.integers(0, 30), st.text("{}:-$/\n16RS,Я\0", max_size=6)
        ),
        max_size=4,
    )
)
def test_no_damage_crashes_the_reader_or_reaches_another_message(damage):
    text = GOOD
    for place, lost, added in damage:
        text = text[:place] + added + text[place + lost :]
    first, *damaged, last = reading.messages_in(f"{NEXT}$\n{text}\n$\n{NEXT}")
    assert instruction_rules.summary(first) == instruction_rules.summary(last) == said(NEXT)[0]
    assert damaged
    for one in damaged:
        with suppress(reading.MalformedMessage):
            assert instruction_rules.summary(one)["reference"]


CODES = st.text("ABCXYZ09", min_size=4, max_size=4)
REFERENCES = st.text("aZ9-:/+", min_size=1, max_size=16).filter(charset.is_reference)
DAYS = st.dates(date(2000, 1, 1), date(2099, 1, 1))
NUMBERS = st.decimals(0, 10**11, places=2)
MONEY = st.builds(Size, st.just("KZT"), NUMBERS)
SIZES = st.builds(Size, CODES, NUMBERS)
WORDS = st.lists(st.text() | st.sampled_from(["\n:20C:", "\n-}", "{1:", "Қоры", "x" * 34])).map(
    "".join
)


def narrative(lines, width=35):
    return WORDS.map(lambda text: charset.wrap_narrative(text, lines, width))


def balances(is_final):
    return st.builds(
        MtBalance,
        st.just(is_final),
        DAYS,
        st.builds(Size, st.just("USD"), st.decimals(-99, 99, places=2)),
    )


VALUES = {
    **dict.fromkeys(("20", "21", "20C", "25", "97A"), REFERENCES),
    **dict.fromkeys(("22F", "22H", "23G", "24B", "25D", "97C"), CODES),
    **dict.fromkeys(("19A", "19B", "90B", "92F"), MONEY),
    **dict.fromkeys(("36B", "93B"), SIZES),
    **dict.fromkeys(("60F", "62F"), balances(True) | balances(False)),
    **dict.fromkeys(("12", "13A"), st.just("535")),
    "17B": st.sampled_from("YN"),
    "28C": st.just("26096/2"),
    "28E": st.just("2/MORE"),
    "35B": st.builds(Security, st.just(SHARE), narrative(4)),
    "61": st.builds(
        MtStatementLine,
        DAYS,
        st.decimals(-99, 99, places=2),
        st.just("NSEC"),
        REFERENCES,
        st.just("QE+1"),
        narrative(1, 34),
    ),
    "69A": st.tuples(DAYS, DAYS),
    "70D": narrative(6).filter(bool),
    "70E": narrative(10).filter(bool),
    **dict.fromkeys(("90A", "92A"), MONEY | st.builds(Size, st.just("PRCT"), NUMBERS)),
    "92D": st.tuples(NUMBERS, NUMBERS),
    "95P": st.sampled_from([Party("P", "AAAAKZ22ALA"), Party("R", "A", "QOIM")]),
    "98A": DAYS,
}


def values_of(draw, part, into):
    if isinstance(part, FieldLayout):
        one = VALUES[part.tags[0]] | (
            st.just(datetime.fromisoformat("2026-04-06 09:05"))
            if "98C" in part.tags
            else st.nothing()
        )
        one = st.tuples(CODES, one) if part.qualifier == ANY_QUALIFIER else one
    for _ in range(draw(st.integers(int(part.is_required), 1 + part.repeats))):
        if isinstance(part, FieldLayout):
            value = draw(one)
        else:
            value = {} if part.repeats else into
            for inner in part.parts:
                values_of(draw, inner, value)
        if part.repeats:
            into.setdefault(part.name, []).append(value)
        elif value is not into:
            into[part.name] = value
    return into


@settings(max_examples=150)
@given(st.sampled_from(sorted(LAYOUTS)), st.data())
def test_whatever_is_written_reads_back_the_same(number, data):
    values = values_of(data.draw, LAYOUTS[number], {})
    text = writing.message(number, "DEMOKZ22", "AAAAKZ22ALA", values)
    assert charset.is_x(text.partition("{4:")[2].removesuffix("}").replace("\r\n", "\n"))
    [read] = reading.messages_in(text)
    assert (read.fault, read.type, read.values, read.others) == (None, number, values, [])


def test_names_are_transliterated_and_start_no_field():
    assert charset.wrap_narrative("«Дала Қоры» ЖШС & Әл_Ұя", 1) == "((Dala Qory)) ZhShS + Al-Uya"
    assert (
        charset.wrap_narrative(f"{'x' * 35} :16S:GENL {'y' * 30} -}}", 3).split("\n")[1]
        == ".16S:GENL"
    )


@pytest.mark.parametrize(
    "wrong",
    [{"narrative": "a\n:16S:GENL"}, {"account": "Қ"}, {"quantity": Size("UNIT", Decimal(10**15))}],
)
def test_what_does_not_fit_its_field_is_not_written(wrong):
    [one] = reading.messages_in(GOOD)
    values = one.values | {"settled_on": date(2026, 4, 6), "quantity": one.values["quantities"][0]}
    assert writing.message("547", "DEMOKZ22", "AAAAKZ22", values)
    with pytest.raises(writing.UnwritableField):
        writing.message("547", "DEMOKZ22", "AAAAKZ22", values | wrong)
