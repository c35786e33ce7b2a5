"""Lines that look alike and are not, and lines that look different and are one payment."""

from datetime import date

import pytest

from cash.bank.lines import lines_of
from cash.bank.statements import all_add_up
from core.acts import rolled_back
from gateway.bank.reading import read_statements
from tests.cash.test_bank import PAYER_IBAN, book, camt, entry, payment
from tests.cash.test_bank_documents import Paid, client_bank, in_camt, mt940, mt942, zipped
from tests.market import BIC, refused

PLAIN, R1 = Paid(100), Paid(100, reference="R1")
PARTS = payment("QOIMA-A", 60, end_to_end="E1"), payment("QOIMA-B", 40, end_to_end="E2")
BATCH = entry(100, *PARTS)
SINGLES = in_camt(Paid(60, reference="R1"), Paid(40, reference="R1"))
WITH_ID = in_camt(Paid(100, reference="R1", end_to_end="E1"))


def held(market, *documents):
    """What A, B and suspense then have."""
    with rolled_back():
        for content in documents:
            book(market, content)
        return tuple(market.cash(one) for one in ("A", "B", "@SUSPENSE"))


def on(day, content):
    return content.replace(b"2026-04-06", f"2026-{day}".encode())


def stating(tag, value, content):
    return content.replace(b"<Refs>", f"<Refs><{tag}>{value}</{tag}>".encode())


def test_a_line_keeps_the_digest_that_releases_stored():
    """It hashes the `repr` of `Entry` and `Payment`, so their names and fields must not change."""
    lines = lines_of(read_statements(camt(BATCH, closing=100)), date(2026, 4, 6))
    assert {line.digest for line in lines} == {
        "0d8ebe17dde152067020a7f48c17985b4b0e16640baddab96c354963c8496193"
    }


def test_a_plain_payment_and_a_batch_of_its_size_wait_for_the_statement(market):
    statement = camt(BATCH, entry(100, payment("QOIMA-A")), closing=200)
    assert held(market, mt942(PLAIN), camt(BATCH)) == (100, 0, 100)
    assert held(market, camt(BATCH), mt942(PLAIN)) == (60, 40, 100)
    assert held(market, mt942(PLAIN), camt(BATCH), statement) == (160, 40, 0)
    next_day = on("04-07", camt(entry(100, *PARTS, reference="R5"), closing=100))
    assert held(market, mt942(PLAIN), next_day, mt940(PLAIN)) == (160, 40, 0)


def test_payments_that_bear_a_totals_reference_are_its_parts(market):
    assert held(market, SINGLES, mt940(R1)) == held(market, mt940(R1), SINGLES) == (100, 0, 0)
    assert held(market, mt940(R1), in_camt(Paid(60, reference="R1"))) == (100, 0, 60)
    all_three = mt940(R1, Paid(60, reference="R1"), Paid(40, reference="R1"))
    assert held(market, SINGLES, mt942(R1), all_three) == (200, 0, 0)


def test_one_detail_does_not_explain_a_whole_batch(market):
    counted = entry(100, "<Btch><NbOfTxs>2</NbOfTxs></Btch>", payment("QOIMA-A"))
    assert held(market, camt(counted, entry(100, PARTS[0]))) == (0, 0, 200)


def test_a_transactions_reference_is_compared_with_its_like(market):
    notice = stating("AcctSvcrRef", "T1", in_camt(PLAIN))
    assert held(market, notice, in_camt(R1, closing=100)) == (100, 0, 0)
    for tag in ("AcctSvcrRef", "UETR", "TxId"):
        assert held(market, *(stating(tag, text, WITH_ID) for text in "XY")) == (200, 0, 0)
    numbered = (
        client_bank(PLAIN).replace(b"00\n", f"00\nНомерДокумента={n}\n".encode("cp1251"))
        for n in (1, 2)
    )
    assert held(market, *numbered) == (200, 0, 0)


def test_a_reversal_undoes_a_whole_batch_but_not_a_payment_whose_reference_came_round(market):
    def reversal(reference):
        return camt(entry(-100, reference=reference, reversal="true"), identity="N2")

    assert held(market, camt(entry(100, *PARTS, reference="R1")), reversal("R1")) == (0, 0, 0)
    assert held(market, on("03-27", in_camt(R1)), reversal("R1")) == (0, 0, 0)
    assert held(market, on("01-06", in_camt(R1)), reversal("R1")) == (100, 0, 0)
    assert held(market, on("04-03", in_camt(Paid(100, reference="1"))), reversal("1"))[0] == 100


def test_an_account_among_the_payers_words_is_not_the_payers(market):
    market.granted("bank_accounts", participant="B", currency="KZT", iban=PAYER_IBAN, bic=BIC)
    texts = {1: "/ORDP/X/REMI/REFUND TO {}", 2: "/IBAN/{}/REMI/X", 4: "166?00X?20Y?31{}?32Z"}
    lines = (Paid(size, text.format(PAYER_IBAN)) for size, text in texts.items())
    assert held(market, mt940(*lines)) == (0, 6, 1)


def test_cumulative_notices_credit_no_more_than_was_paid(market):
    notices = mt942(PLAIN), mt942(PLAIN, PLAIN, time="1100")
    assert held(market, *notices, mt940(PLAIN, PLAIN)) == (200, 0, 0)
    assert held(market, in_camt(PLAIN), in_camt(R1, identity="N2")) == (100, 0, 100)


def test_mts_references_are_read_with_caution(market):
    owners = Paid(100, reference="R1", end_to_end="INSTR-1")
    assert held(market, WITH_ID, mt942(owners)) == (100, 0, 100)
    assert held(market, WITH_ID, mt942(owners), mt940(owners)) == (100, 0, 0)
    assert held(market, WITH_ID, mt942(owners._replace(text="QOIMA-B"))) == (100, 100, 0)
    for text in ("/EREF/E1\nQOIMA-A", "EREF+E1 QOIMA-A", "/EREF/E\n1/REMI/QOIMA-A"):
        assert held(market, WITH_ID, mt940(R1._replace(text=text))) == (100, 0, 0)
    assert held(market, WITH_ID, mt942(R1._replace(text="EREF+E12 QOIMA-A"))) == (200, 0, 0)


def test_a_statement_may_come_again_in_another_shape(market):
    first = mt940(PLAIN).replace(b":62F", b":62M")
    second = mt940(PLAIN, opening=100).replace(b":60F", b":60M").replace(b"1/1", b"1/2")
    assert held(market, first, second, mt940(PLAIN, PLAIN)) == (200, 0, 0)
    assert held(market, mt940(PLAIN), mt940(PLAIN, opening=5)) == (100, 0, 100)
    assert held(market, mt940(PLAIN), mt940(PLAIN, opening=100)) == (200, 0, 0)
    three_days = mt940(R1).replace(b":62F:C260406", b":62F:C260408")
    assert held(market, mt940(R1), three_days) == (100, 0, 0)


def test_a_name_may_be_spelt_in_two_ways(market):
    def paid_by(name):
        party = f"<RltdPties><Dbtr><Nm>{name}</Nm></Dbtr>".encode()
        return in_camt(R1).replace(b"<RltdPties>", party)

    assert held(market, paid_by("JSC Broker A"), paid_by('"BROKER A" JSC')) == (100, 0, 0)
    assert held(market, paid_by("JSC Broker A"), paid_by("JSC Broker B")) == (200, 0, 0)


def test_dates_far_apart_need_a_reference_to_be_one_payment(market):
    assert held(market, on("03-30", in_camt(R1)), mt940(R1)) == (100, 0, 0)
    assert held(market, mt942(PLAIN, day="260403"), in_camt(R1)) == (100, 0, 100)


def test_staff_cannot_enter_a_credit_that_a_file_has_brought(market):
    book(market, mt940(R1))
    with refused("not_allowed", "already"):
        market.send("cash_credits", "R1", participant="A", currency="KZT", amount=100)
    market.send("cash_credits", "R2", participant="A", currency="KZT", amount=100)
    assert market.cash("A") == 200


def test_a_notice_that_may_be_incomplete_does_not_add_up():
    def summed(count, total):
        figures = f"<NbOfNtries>{count}</NbOfNtries><Sum>{total}</Sum>"
        summary = f"</Acct><TxsSummry><TtlNtries>{figures}</TtlNtries></TxsSummry>"
        return in_camt(PLAIN).replace(b"</Acct>", summary.encode())

    unended = mt942(PLAIN)[:-1]
    for content in (summed(1, 100), unended + b":90D:0KZT0,\n:90C:1KZT100,", mt942(PLAIN)):
        assert all_add_up(read_statements(content))
    for content in (summed(2, 100), summed(1, 150), unended + b":90C:2KZT150,", unended):
        assert not all_add_up(read_statements(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mt942(PLAIN)[:-3], "Line 7: the notice ends in the middle of a field"),
        (in_camt(PLAIN).replace(b">100<", b">-100<"), "a credit cannot be negative"),
        (zipped(a=zipped(b=zipped(c=mt940()))), "too many nested archives"),
    ],
    ids=range(3),
)
def test_what_cannot_be_trusted_is_refused(content, cause):
    with refused("invalid", cause):
        read_statements(content)


def test_a_document_of_zero_is_passed_over_and_an_archive_may_hold_another():
    [statement] = read_statements(zipped(week=zipped(day=client_bank(PLAIN, Paid(0)))))
    assert [one.amount_minor for one in statement.entries] == [10_000]
