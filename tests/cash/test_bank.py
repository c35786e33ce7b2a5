import json
from html import escape

import pytest
from django.core.management import call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext

from cash import payment_orders
from cash.models import BankEntry, PaymentOrder, Reconciliation
from core.dry_run import dry_run
from core.messages import msg
from gateway import xml
from gateway.bank.reading import read_statements
from gateway.sftp import mailboxes
from gateway.uploads import file_kinds, uploads
from tests.gateway.test_files import sign, upload
from tests.gateway.test_iso20022 import assert_valid
from tests.market import BIC, IBAN, SHARE, SHARED, needs_shared, refused

PAYER_IBAN = "DE89370400440532013000"


def payment(text="", amount="", iban="", end_to_end="NOTPROVIDED"):
    size = f'<Amt Ccy="KZT">{amount}</Amt>' if amount else ""
    return (
        f"<TxDtls><Refs><EndToEndId>{end_to_end}</EndToEndId></Refs>{size}"
        f"<RltdPties><DbtrAcct><Id><IBAN>{iban}</IBAN></Id></DbtrAcct></RltdPties>"
        f"<RmtInf><Ustrd>{text}</Ustrd></RmtInf></TxDtls>"
    )


def entry(amount, *payments, reference="", status="BOOK", reversal="false"):
    return (
        f'<Ntry><Amt Ccy="KZT">{abs(amount)}</Amt>'
        f"<CdtDbtInd>{'CRDT' if amount > 0 else 'DBIT'}</CdtDbtInd><RvslInd>{reversal}</RvslInd>"
        f"<Sts>{status}</Sts><BookgDt><Dt>2026-04-06</Dt></BookgDt>"
        f"<AcctSvcrRef>{reference}</AcctSvcrRef><NtryDtls>{''.join(payments)}</NtryDtls></Ntry>"
    )


def camt(*entries, closing=None, identity="N1"):
    """A statement if it has a closing balance, else a notification."""
    balances = "".join(
        f'<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp><Amt Ccy="KZT">{size}</Amt>'
        "<CdtDbtInd>CRDT</CdtDbtInd><Dt><Dt>2026-04-06</Dt></Dt></Bal>"
        for code, size in ((("OPBD", 0), ("CLBD", closing)) if closing is not None else ())
    )
    tag, account = "Stmt" if balances else "Ntfctn", f"<Acct><Id><IBAN>{IBAN}</IBAN></Id></Acct>"
    content = f"<Id>{identity}</Id>{account}{balances}{''.join(entries)}"
    return f"<Document><{tag}>{content}</{tag}></Document>".encode()


def book(market, content):
    actor = market.act().actor
    return (
        file_kinds.get_file_kind(actor, "bank_statement")
        .take(actor, market.now, content, file_kinds.ImportOptions())
        .tally.taken
    )


@needs_shared
def test_every_public_statement_gives_its_expected_figures(capsys):
    folder = SHARED / "bank-statements"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        call_command("read_statement", folder / name, "--json")
        found = json.loads(capsys.readouterr().out)["currencies"]
        assert {
            c: {key: figures[key] for key in expected[c]} for c, figures in found.items()
        } == expected, name


@pytest.mark.parametrize(
    "content",
    [
        b'<!DOCTYPE a [<!ENTITY e "text">]><Document><Stmt><Id>&e;</Id></Stmt></Document>',
        b"<Document><Stmt>",
        b"reference,amount",
        camt(entry(1)).replace(b">1<", b">one<"),
        b":20:A\n:25:B\n:60F:C260406KZT0,\n:61:nonsense\n",
    ],
)
def test_what_is_not_a_sound_statement_is_refused(content):
    with refused("invalid"):
        read_statements(content)


def test_credits_go_by_reference_or_account_and_the_rest_wait_in_suspense(market):
    market.granted("bank_accounts", participant="B", currency="KZT", iban=PAYER_IBAN, bic=BIC)
    several = entry(30, payment("qoima-a", 10), payment("Funding", 15, PAYER_IBAN), payment("?", 5))
    book(
        market,
        camt(
            several,
            entry(7, payment("QOIMA-A", iban=PAYER_IBAN)),
            entry(99, payment("QOIMA-C"), status="PDNG"),
        ),
    )
    assert market.report("cash", "participant balance") == ["A 10", "B 15"]
    assert market.cash("@SUSPENSE") == 12
    waiting = BankEntry.objects.get(amount_minor=700)
    market.send(
        "suspense_allocations", entry=waiting, treatment="credit", participant="X", reason="Phoned"
    )
    with refused("not_allowed"):
        market.send(
            "suspense_allocations",
            entry=waiting,
            treatment="credit",
            participant="X",
            reason="Again",
        )
    assert market.cash("X") == 7


@pytest.mark.parametrize("references", [("R1", "R2"), ("", "")])
def test_one_entry_in_many_files_is_booked_once_and_two_equal_payments_twice(market, references):
    first, second = (
        entry(100, payment("QOIMA-A"), reference=reference) for reference in references
    )
    lines = "".join(
        f":61:2604060406C100,00NTRFNONREF//{ref}\n:86:QOIMA-A\n" for ref in references
    ).replace("//\n", "\n")
    mt940 = (
        f":20:S\n:25:{IBAN}\n:28C:1\n:60F:C260406KZT0,00\n{lines}:62F:C260406KZT200,00\n-".encode()
    )
    statement = camt(first, second, closing=200)
    files = (camt(first), camt(first), camt(second, identity="N2"), statement, statement, mt940)
    assert [book(market, content) for content in files[:3]] == [1, 0, 1]
    # With no reference, the second notice may only repeat the first.
    assert market.cash("A") == (200 if any(references) else 100)
    assert [book(market, content) for content in files[3:]] == [0, 0, 0]
    assert (market.cash("A"), Reconciliation.breaks().count()) == (200, 0)


def test_a_credit_that_staff_entered_by_hand_is_not_booked_again(market):
    market.send("cash_credits", "R1", participant="A", currency="KZT", amount=100)
    book(market, camt(entry(100, payment("QOIMA-A"), reference="R1"), closing=100))
    assert (market.cash("A"), Reconciliation.breaks().count()) == (100, 0)


def test_a_reversal_takes_the_credit_back_or_waits_for_staff_if_it_is_spent(market):
    paid = {"A": 100, "B": 50, "C": 20}
    credits = [entry(size, payment(f"QOIMA-{who}", end_to_end=who)) for who, size in paid.items()]
    book(market, camt(*credits))
    market.send("withdrawals", participant="B", currency="KZT", amount=1)
    reversals = [
        entry(-100, payment(end_to_end="A"), reversal="true"),
        entry(-50, payment(end_to_end="B"), reversal="true"),
        entry(-20, payment("QOIMA-C"), reversal="true"),
    ]
    book(market, camt(*reversals, identity="N2"))
    assert market.report("cash", "participant balance") == ["B 50", "C 20"]
    waiting = BankEntry.objects.filter(unexplained_minor__gt=0)
    assert {one.amount_minor for one in waiting} == {-5000, -2000}


def test_a_reversal_may_come_first_and_undoes_only_the_payment_that_it_quotes(market):
    book(market, camt(entry(-100, payment("Funding", end_to_end="A-1"), reversal="true")))
    credits = [entry(100, payment(f"QOIMA-{who}", end_to_end=f"{who}-1")) for who in "AB"]
    book(market, camt(*credits, identity="N2"))
    assert market.report("cash", "participant balance") == ["B 100"]


def test_a_statement_that_does_not_add_up_needs_a_supervisor_and_shows_a_break(market):
    operator = market.person("operator")
    file = upload(
        market, operator, "bank_statement", camt(entry(100, payment("QOIMA-A")), closing=150)
    )
    uploads.accept(operator, market.now, file, good_rows_only=False)
    with refused("forbidden", "supervisor"):
        sign(market)
    market.at("04-07 09:30").credit("B", 5)
    sign(market, "supervisor")
    assert [(one.theirs, one.ours) for one in Reconciliation.breaks()] == [(15_000, 10_000)]


def test_a_registrys_holdings_are_compared_as_at_their_date(market):
    market.give("A-H", 100)
    market.at("04-07 10:00").give("A-H", 5)
    market.load(
        "registry_holdings", f"date,isin,quantity\n2026-04-06,{SHARE},100\n2026-04-07,{SHARE},100"
    )
    assert [(one.theirs, one.ours) for one in Reconciliation.objects.order_by("day")] == [
        (100, 100),
        (100, 105),
    ]
    assert market.notices("CSD").count("A break") == 1


def test_a_paid_withdrawal_leaves_once_as_pain_001_and_its_debit_is_recognised(market, settings):
    market.send("settlement_bank_accounts", currency="KZT", iban=IBAN, bic=BIC)
    account = {"participant": "A", "currency": "KZT", "iban": PAYER_IBAN, "bic": BIC}
    with refused("invalid", "BIN"):
        market.send("bank_accounts", **account, bin="940140000384")
    market.granted("bank_accounts", **account, bin="940140000385", kbe=15, purpose_code=171)
    market.send("legal_details", name="Depository Ltd", bin="971240001315", address="Astana")
    market.credit("A", 100)
    row = market.at("12:00").granted(
        "withdrawals", "<W&1>", participant="A", currency="KZT", amount=60
    )
    mailboxes.deliver(market.now)
    mailboxes.deliver(market.now)
    [file] = (settings.MEDIA_ROOT / "bank").iterdir()
    for value in (PAYER_IBAN, "940140000385", "15", "171"):
        assert f">{value}<" in PaymentOrder.objects.get().xml
    assert payment_orders.orders().get().debited_on is None
    order = xml.parse(file.read_bytes())
    payer = [xml.text(order, f".//Dbtr/{path}") for path in ("Nm", "Id/OrgId/Othr/Id")]
    assert payer == ["Depository Ltd", "971240001315"]
    assert xml.text(order, ".//EndToEndId") == f"QOIMA-W{row.pk}"
    # A 1C statement repeats only the purpose.
    debit = payment(escape(xml.text(order, ".//Ustrd")))
    book(market, camt(entry(-60, debit)))
    booked = BankEntry.objects.get(unexplained_minor=0)
    assert booked.request == row and payment_orders.orders().get().debited_on == booked.booked_on
    book(market, camt(entry(60, debit, reversal="true"), identity="N2"))
    # Its money is back with the participant, so it must not look like an order to send again.
    assert payment_orders.orders().get().debited_on == booked.booked_on
    assert_valid(file.read_bytes())


def test_a_payment_order_keeps_to_its_currencys_decimals(market):
    market.send("settlement_bank_accounts", currency="JPY", iban=IBAN, bic=BIC)
    market.granted("bank_accounts", participant="A", currency="JPY", iban=PAYER_IBAN, bic=BIC)
    market.at("11:40").credit("A", 200, "JPY")
    with refused("invalid", "JPY has no decimals"):
        market.send("withdrawals", participant="A", currency="JPY", amount="100.50")
    market.granted("withdrawals", participant="A", currency="JPY", amount=100)
    mailboxes.deliver(market.now)
    assert 'Ccy="JPY">100<' in PaymentOrder.objects.get().xml


def test_the_preview_of_a_statement_keeps_nothing_and_shows_what_is_then_booked(market):
    operator = market.person("operator")
    content = camt(entry(100, payment("QOIMA-A")), entry(7, payment("Whose?")), closing=107)
    with CaptureQueriesContext(connection) as queries:
        assert dry_run(lambda: book(market, content)) == 2
    assert "advisory" not in str(list(queries)) and not BankEntry.objects.exists()
    file = upload(market, operator, "bank_statement", content)
    assert file.previewed.count() == 1
    assert [(row[2], row[-1].minor) for row in map(list, file.shown_totals()[0].rows)] == [
        (msg("Participants"), 100_00),
        (msg("Suspense"), 7_00),
    ]
    uploads.accept(operator, market.now, file, good_rows_only=False)
    sign(market)
    assert (market.cash("A"), market.cash("@SUSPENSE")) == (100, 7)
