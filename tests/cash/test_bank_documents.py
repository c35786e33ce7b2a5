"""The bank's formats as they come, and the identity of a payment across them."""

import io
import zipfile
from collections import Counter
from random import Random
from typing import NamedTuple

import pytest

from cash.models import BankEntry, BankLine, Reconciliation
from core.acts import rolled_back
from core.database import execute
from gateway.bank.reading import read_statements
from tests.cash.test_bank import book, camt, entry, payment
from tests.factories import ParticipantRow
from tests.market import IBAN, Market, refused


class Paid(NamedTuple):
    amount: int
    text: str = "QOIMA-A"
    reference: str = ""
    end_to_end: str = ""


def mt_lines(payments, day):
    return "".join(
        f":61:{day}{day[2:]}C{one.amount},NTRF{one.end_to_end[:16] or 'NONREF'}"
        f"{'//' * bool(one.reference)}{one.reference[:16]}\n:86:{one.text}\n"
        for one in payments
    )


def mt940(*payments, day="260406", opening=0):
    closing = opening + sum(one.amount for one in payments)
    return (
        f":20:S\n:25:{IBAN}\n:28C:1/1\n:60F:C{day}KZT{opening},\n{mt_lines(payments, day)}"
        f":62F:C{day}KZT{closing},\n-"
    ).encode()


def mt942(*payments, time="1000", day="260406"):
    head = f":20:I\n:25:{IBAN}\n:28C:1/1\n:34F:KZT0,\n:13D:{day}{time}+0500\n"
    return f"{head}{mt_lines(payments, day)}-".encode()


def in_camt(*payments, **more):
    entries = (
        entry(one.amount, payment(one.text, end_to_end=one.end_to_end), reference=one.reference)
        for one in payments
    )
    return camt(*entries, **more)


def paged(content, number):
    pagination = f"</Id><NtfctnPgntn><PgNb>{number}</PgNb></NtfctnPgntn>"
    return content.replace(b"</Id>", pagination.encode(), 1)


def client_bank(*payments, encoding="cp1251"):
    documents = "".join(
        f"СекцияДокумент=Выписка\nДатаОперации=06.04.2026\nСумма={one.amount}.00\n"
        f"ПолучательИИК={IBAN}\nНазначениеПлатежа=Пополнение {one.text}\nКонецДокумента\n"
        for one in payments
    )
    return (
        f"1CClientBankExchange\nКодировка={'DOS' if encoding == 'cp866' else 'Windows'}\n"
        f"СекцияРасчСчет\nДатаНачала=06.04.2026\nРасчСчет={IBAN}\nНачальныйОстаток=0\n"
        f"КонечныйОстаток={sum(one.amount for one in payments)}\nКонецРасчСчет\n"
        f"{documents}КонецФайла\n"
    ).encode(encoding)


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, one in files.items():
            archive.writestr(name, one)
    return content.getvalue()


def documents_of_a_day(random):
    """Few amounts and references, so that they coincide. Each document states only some things."""
    payments = [
        Paid(
            random.choice((100, 100, 200)),
            f"QOIMA-{random.choice('AAB')}",
            random.choice(("171", f"BANK-REFERENCE-00-{number}", f"R{number}")),
            f"E{number}",
        )
        for number in range(random.randint(1, 6))
    ]

    # On some days nothing at all tells the payments apart.
    if random.random() < 0.3:
        payments = [Paid(100)] * random.randint(2, 3)

    def told(some):
        hidden = {name: "" for name in ("reference", "end_to_end") if random.random() < 0.5}
        return [one._replace(**hidden) for one in random.sample(some, len(some))]

    cut, total = random.randint(0, len(payments)), sum(one.amount for one in payments)
    early, late = payments[:cut], payments[cut:]
    notices = [
        *(in_camt(*told([one]), identity=f"N{n}") for n, one in enumerate(payments)),
        *(paged(in_camt(*told(some), identity="P"), n) for n, some in ((1, early), (2, late))),
        mt942(*told(early)),
        mt942(*told(random.choice((late, payments))), time="1400"),
        in_camt(*told(early), identity="R").replace(b"Ntfctn", b"Rpt"),
        # Each repeats all that came before it.
        *(mt942(*told(payments[:n]), time=f"150{n}") for n in range(1, len(payments) + 1)),
        *(in_camt(*told(payments[:n]), identity=f"C{n}") for n in range(1, len(payments) + 1)),
    ]
    statements = [
        in_camt(*told(payments), closing=total),
        zipped(day=mt940(*told(payments))),
        client_bank(*payments),
    ]
    documents = random.choices(notices, k=random.randint(0, 8))
    documents += random.choices(statements, k=random.randint(1, 3))
    return payments, random.sample(
        documents, len(documents)
    ) if random.random() < 0.6 else documents


@pytest.mark.slow
def test_any_mix_order_and_repetition_of_a_days_documents_credits_each_payment_once(market):
    for seed in range(60):
        payments, documents = documents_of_a_day(Random(seed))
        paid = Counter()
        for one in payments:
            paid[one.text[-1]] += one.amount
        with rolled_back():
            for content in documents:
                book(market, content)
                assert all(market.cash(party) <= paid[party] for party in "AB"), seed
            held = Counter({party: market.cash(party) for party in ("A", "B", "@SUSPENSE")})
            assert +held == paid, seed


def test_the_pages_of_a_notice_are_one_document_and_a_copy_adds_nothing(market):
    notice = in_camt(Paid(100))
    copy = in_camt(Paid(5)).replace(b"<Acct>", b"<CpyDplctInd>COPY</CpyDplctInd><Acct>")
    for content in (paged(notice, 1), paged(notice, 2), paged(notice, 1), copy):
        book(market, content)
    assert (market.cash("A"), market.cash("@SUSPENSE")) == (200, 0)


def test_the_same_sum_on_the_next_day_is_another_payment(market):
    book(market, mt942(Paid(100)))
    book(market, mt940(Paid(100)))
    book(market.at("04-07 10:00"), mt942(Paid(100), day="260407"))
    assert market.cash("A") == 200
    book(market, mt940(Paid(100), day="260407", opening=100))
    assert (market.cash("A"), market.cash("@SUSPENSE")) == (200, 0)


def test_a_doubtful_notice_that_staff_dismissed_is_credited_when_the_statement_shows_it(market):
    book(market, mt942(Paid(100)))
    book(market, mt942(Paid(100), time="1400"))
    doubtful = BankEntry.objects.get(is_doubtful=True)
    market.send("suspense_allocations", entry=doubtful, treatment="dismiss", reason="A repeat")
    book(market, mt940(Paid(100), Paid(100)))
    assert (market.cash("A"), Reconciliation.breaks().count()) == (200, 0)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_a_batch_is_the_same_money_as_its_total_and_as_its_payments(market, order):
    parts = payment("QOIMA-A", 10, end_to_end="E1"), payment("QOIMA-B", 20)
    documents = (
        camt(entry(30, *parts, reference="BATCH")),
        mt940(Paid(30, "Collected", "BATCH")),
        mt942(Paid(10, end_to_end="E1")),
    )
    for place in order:
        book(market, documents[place])
    assert [market.cash(one) for one in ("A", "B", "@SUSPENSE")] == [10, 20, 0]


def test_a_batch_adds_nothing_to_a_total_that_is_credited_already(market):
    book(market, mt940(Paid(30, reference="BATCH")))
    for name in ("N1", "N2"):
        parts = payment("QOIMA-A", 10), payment("QOIMA-A", 20)
        book(market, camt(entry(30, *parts, reference="BATCH"), identity=name))
    assert (market.cash("A"), market.cash("@SUSPENSE")) == (30, 0)


def test_a_broken_line_is_read_both_ways_and_a_footer_explains_nothing(market):
    market.take("participants", [ParticipantRow(participant="AB")])
    broken = Paid(1, "QOIMA-A\nB"), Paid(2, "QOIM\nA-B"), Paid(4, "QOIMA-C\nFUNDING"), Paid(8, "")
    book(market, mt940(*broken).replace(b"\n-", b"\n:86:Advised for QOIMA-X\n-"))
    assert market.report("cash", "participant balance") == ["B 2", "C 4"]


def test_expected_entries_wait_and_dialects_are_read():
    [interim] = read_statements(mt942(Paid(1), Paid(2)).replace(b"C1,", b"EC1,"))
    assert [(one.amount_minor, one.is_booked) for one in interim.entries] == [(100, 0), (200, 1)]
    plain = mt940(Paid(5))
    for dialect in (
        plain.replace(b":20:S\n", b""),
        plain.replace(b"28C:1/", b"28C:204817/"),
        plain.replace(b"\n", b"\r\n"),
        b"{1:F01}{2:I940}{4:" + plain + b"}{5:}",
        plain.replace(b"NONREF", b"DE89370400440532013000\nBroker A"),
        *(client_bank(Paid(5), encoding=name) for name in ("cp1251", "cp866", "utf-8-sig")),
    ):
        [statement] = read_statements(dialect)
        assert statement.adds_up("KZT") and statement.entries[0].amount_minor == 500


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mt940(Paid(5)).replace(b"C5,", b"C5,001"), "Line 5: “5,001” is not an amount"),
        (mt940(Paid(5)).replace(b":61:2604", b":61:2613"), "Line 5: “261306” is not a date"),
        (mt940(Paid(5))[:-25], "Line 6: the statement ends with no closing balance"),
        (client_bank(Paid(5))[:-11], "Line 14: КонецФайла is missing"),
        (client_bank(Paid(5)).replace(b"5.00", b"five"), "Line 11: “five”"),
        (zipped(good=mt940(), bad=b"Hello"), "bad: This is not"),
        (zipped(good=mt940())[:-30], "damaged or cut off"),
    ],
    ids=range(7),
)
def test_a_refusal_names_the_line_and_the_cause(content, cause):
    with refused("invalid", cause):
        read_statements(content)


def test_a_released_entry_is_known_when_its_statement_comes_again(upgrade):
    def fill(apps):
        execute("SELECT set_config('qoima.operation', 'on', false)")
        apps.get_model("gateway", "BankEntry").objects.create(
            account=IBAN,
            currency="KZT",
            booked_on="2026-04-06",
            amount_minor=500,
            text="QOIMA-A",
            sightings={"mt940": "2026-04-06 0", "camt.054": "N1"},
            unexplained_minor=0,
        )

    upgrade(fill)
    market = Market()
    assert [book(market, one) for one in (mt940(Paid(5)), in_camt(Paid(5)))] == [0, 0]
    assert (market.cash("A"), BankLine.objects.exclude(entry=None).count()) == (0, 3)


@pytest.mark.parametrize(
    ("encoding", "stray"), [("cp1251", b"B\xe0nk"), ("cp1251", b"\x98"), ("utf-8", b"\xd0")]
)
def test_a_stray_byte_in_one_payment_does_not_make_another_count_twice(market, encoding, stray):
    first, second = Paid(100, "/EREF/ПП-15/REMI/QOIMA-A", "R1"), Paid(7, "QOIMA-B *", "R2")
    for document in (mt942(first), mt940(first, second)):
        book(market, document.decode().encode(encoding).replace(b"*", stray))
    assert (market.cash("A"), market.cash("B")) == (100, 7)


def test_a_western_statement_keeps_its_accents():
    [statement] = read_statements(mt940(Paid(5, "Müller Grüße")).decode().encode("latin-1"))
    assert statement.entries[0].payments[0].lines == ("Müller Grüße",)
