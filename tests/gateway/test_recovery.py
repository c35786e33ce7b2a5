"""Recovery from a backup, when the bank and the participants have moved on since."""

from datetime import date, timedelta

import asyncssh
import pytest

from cash import payment_orders, reconciliation
from cash.bank import debits, statement_gaps
from cash.models import BankEntry
from core.acts import rolled_back, write_transaction
from core.models import AuditRecord
from depository.models import DeliveryFailure
from gateway import credentials, recovery
from gateway.models import SftpKey
from gateway.sftp import mailboxes
from tests.cash.test_bank import PAYER_IBAN, book, camt, entry, payment
from tests.market import BIC, IBAN, refused


@pytest.fixture(autouse=True)
def funded(market):
    market.send("settlement_bank_accounts", currency="KZT", iban=IBAN, bic=BIC)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=PAYER_IBAN, bic=BIC)
    market.credit("A", 100)
    market.at("12:00")


@pytest.fixture
def names_in(settings):
    return lambda folder: {path.name for path in settings.MEDIA_ROOT.glob(f"{folder}/*")}


def withdraw(market, reference, amount=10):
    paid = market.granted("withdrawals", reference, participant="A", currency="KZT", amount=amount)
    mailboxes.deliver(market.now)
    return paid


def file_of(withdrawal):
    return f"pain.001-W{withdrawal.pk}.xml"


def debit(market, number, amount=10, **more):
    line = entry(-amount, payment(end_to_end=f"QOIMA-W{number}"), **more)
    book(market, camt(line, identity=f"N{number}"))
    return BankEntry.objects.latest("pk")


def explain(market, debit, withdrawal, **more):
    terms = {"treatment": "paid_out", "reason": "Resent"} | more
    market.send("suspense_allocations", entry=debit, withdrawal=withdrawal.key, **terms)


def test_the_depositorys_own_account_is_no_payee(market):
    with refused("not_allowed", "depository's bank account"):
        market.send("bank_accounts", participant="B", currency="USD", iban=IBAN, bic=BIC)


def test_an_order_that_the_books_lost_is_not_left_for_the_bank(market, settings, names_in):
    kept = withdraw(market, "W1")
    (settings.MEDIA_ROOT / "bank/link.log").touch()
    with rolled_back():
        lost = withdraw(market, "W2")
    assert "no statement shows yet: 1." in recovery.finish_recovery(market.now)[-1]
    resent = withdraw(market, "W2")
    assert names_in("bank") == {"link.log", file_of(kept)}
    with write_transaction():  # That day's statement shows that the bank never paid the lost one.
        reconciliation.compare_cash(market.act(), market.now.date(), "KZT", 0)
    mailboxes.deliver(market.now)
    assert names_in("bank") == {"link.log", file_of(kept), file_of(resent)}
    assert names_in("bank-set-aside") == {file_of(lost)}
    assert market.notices("CSD").count(f"{file_of(lost)} is not on record") == 1


def test_what_was_asked_before_going_back_waits_for_that_days_statement(market, names_in):
    terms = {"participant": "A", "currency": "KZT"}
    paid, unpaid = (market.send("withdrawals", amount=size, **terms) for size in (10, 7))
    recovery.finish_recovery(market.now)
    for row in (paid, unpaid):
        market.do(row.reference, "approve")
    today = market.now.date()
    for day, expected in ((today - timedelta(days=1), set()), (today, {file_of(unpaid)})):
        if day == today:
            debit(market, paid.pk)
        with write_transaction():
            reconciliation.compare_cash(market.act(), day, "KZT", -1000 * (day == today))
        mailboxes.deliver(market.now)
        assert names_in("bank") == expected


def statement(market, day, opening, closing, *entries, number=""):
    content = camt(*entries, closing=closing, identity=day).replace(b"2026-04-06", day.encode())
    content = content.replace(b"<Acct>", f"<ElctrncSeqNb>{number}</ElctrncSeqNb><Acct>".encode(), 1)
    book(market, content.replace(b'KZT">0<', f'KZT">{opening}<'.encode(), 1))


@pytest.mark.parametrize(
    ("has_earlier", "told"),
    [(True, "a bank statement is missing"), (False, "every bank statement from")],
)
def test_no_order_leaves_while_a_statement_of_the_lost_days_is_missing(market, has_earlier, told):
    if has_earlier:
        statement(market, "2026-04-03", 100, 100)
    market.now = market.moment("04-08 12:00")
    for _again in range(2):
        recovery.finish_recovery(market.now)
    market.down_until("04-08 12:00")
    paid, unpaid = withdraw(market, "W1"), withdraw(market, "W2", 7)
    market.at("04-09 09:10")
    statement(market, "2026-04-08", 90, 90)
    assert (
        told in str(debits.held_withdrawals()[paid.pk]) and unpaid.pk in debits.held_withdrawals()
    )
    statement(market, "2026-04-06", 100, 90, entry(-10, payment("No reference")))
    assert list(debits.held_withdrawals()) == [paid.pk]


def test_a_skipped_statement_that_nets_to_nothing_is_known_by_its_number(market):
    statement(market, "2026-04-03", 100, 100, number=7)
    market.now = market.moment("04-08 12:00")
    recovery.finish_recovery(market.now)
    market.down_until("04-08 12:00")
    unpaid = withdraw(market, "W1")
    statement(market.at("04-09 09:10"), "2026-04-08", 100, 100, number=9)
    missing = "statement 9 of"
    assert missing in str(debits.held_withdrawals()[unpaid.pk]) and missing in market.notices("CSD")
    statement(market, "2026-04-06", 100, 100, number=8)
    assert not debits.held_withdrawals()


def numbered(market, *statements):
    """Each is its format, day and number, and perhaps the day of its opening balance."""
    for form, day, number, *opened in map(str.split, statements):
        if form == "camt":
            statement(market, day, 0, 0, number=number)
        else:
            first, last = (one.replace("-", "")[2:] for one in (*opened, day, day)[:2])
            balances = f":60F:C{first}KZT0,\n:62F:C{last}KZT0,"
            book(market, f":20:X\n:25:{IBAN}\n:28C:{number}/1\n{balances}\n-\n".encode())


@pytest.mark.parametrize(
    ("others", "is_skipped"),
    [
        (["mt 2026-04-03 7", "mt 2026-04-08 9"], True),
        (["camt 2026-04-03 none"], True),
        (["mt 2026-04-06 0 2026-04-03"], True),
        (["mt 2026-04-08 1 2026-04-03"], False),
        (["mt 2026-04-06 8"], False),
        (["mt 2026-04-06 0", "mt 2026-04-07 0"], False),
    ],
)
def test_another_format_fills_a_gap_only_if_it_accounts_for_it(market, others, is_skipped):
    numbered(market.at("04-09 09:10"), "camt 2026-04-03 7", "camt 2026-04-08 9", *others)
    lack = statement_gaps.missing_statements("KZT", date(2026, 4, 6), date(2026, 4, 8))
    assert ("does not follow number 7" in str(lack)) if is_skipped else lack is None


@pytest.mark.parametrize(
    ("others", "is_skipped"),
    [
        (["mt 2026-04-08 0 2026-04-07"], True),
        (["mt 2026-04-02 0", "mt 2026-04-07 0 2026-04-06"], True),
        (["mt 2026-04-08 0 2026-04-07", "mt 2026-04-07 0 2026-04-03"], False),
        (["mt 2026-04-07 0 2026-04-06"], False),
        (["mt 2026-04-08 0 2026-04-03"], False),
    ],
)
def test_a_skipped_statement_with_no_number_is_known_by_the_dates(market, others, is_skipped):
    numbered(market.at("04-09 09:10"), "mt 2026-04-03 0 2026-04-02", *others)
    lack = statement_gaps.missing_statements("KZT", date(2026, 4, 6), date(2026, 4, 7))
    assert ("opens on" in str(lack)) if is_skipped else lack is None


@pytest.mark.parametrize(("number", "is_skipped"), [(1, False), (2, True)])
def test_numbers_may_begin_again_at_one(market, number, is_skipped):
    numbered(market, "camt 2025-12-31 250", f"camt 2026-01-08 {number}")
    assert ("does not follow" in market.notices("CSD")) == is_skipped


def test_a_bank_may_number_its_statements_by_the_day_of_the_year(market):
    statement(market, "2026-04-03", 100, 100, number=93)
    statement(market, "2026-04-06", 100, 100, number=96)
    assert "does not follow" not in market.notices("CSD")


def test_a_recovery_ends_tokens_and_keys_but_keeps_the_outbox_filled(market):
    user = market.person("submitter", "A")
    public_key = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
    token = credentials.issue_token(user, market.now, "Back office", 30)
    credentials.add_key(user, market.now, "Back office", public_key)
    assert "tokens: 1. Ended SFTP keys: 1." in " ".join(recovery.finish_recovery(market.now))
    assert not credentials.token_for(token) and not SftpKey.objects.exists()
    assert "Create new ones" in market.notices("A") and "Create new ones" not in market.notices("B")
    assert mailboxes._connected(market.now) == {"A"}
    assert not mailboxes._connected(market.now + timedelta(days=32))
    credentials.add_key(user, market.now, "Back office", public_key)
    assert credentials.token_for(credentials.issue_token(user, market.now, "Back office", 30))


def test_an_order_leaves_the_folder_once_the_bank_has_paid_it(market, names_in):
    paid, unpaid = withdraw(market, "W1"), withdraw(market, "W2")
    debit(market, paid.pk)
    mailboxes.deliver(market.now)
    assert (names_in("bank"), names_in("bank-set-aside")) == ({file_of(unpaid)}, set())


def test_an_order_waits_while_a_debit_may_have_paid_it_and_is_never_written_if_so(market, names_in):
    old = debit(market, 999_999)
    resent, other, unlike = (withdraw(market, f"W{n}", size) for n, size in enumerate((10, 10, 7)))
    assert names_in("bank") == {file_of(unlike)}
    assert [f"bank entry {old}," in one.cause for one in DeliveryFailure.objects.all()] == [1, 1]
    explain(market, old, resent)
    mailboxes.deliver(market.now)
    assert names_in("bank") == {file_of(other), file_of(unlike)}
    assert payment_orders.orders().exclude(debited_on=None).get().withdrawal == resent
    assert not DeliveryFailure.objects.exists() and payment_orders.unsent_withdrawals().count() == 0
    assert market.report("cash", "participant balance") == ["A 73"]


def test_a_debit_with_the_banks_fee_in_it_holds_its_order_and_cannot_be_dismissed(market, names_in):
    paid = withdraw(market, "W1", 20)
    with refused("not_allowed", "paid again"):
        dismiss(market, debit(market, paid.pk, 21))
    debit(market, 999_999, 11)
    assert file_of(withdraw(market, "W2", 10)) not in names_in("bank")


def test_an_order_is_not_written_if_its_debit_is_explained_during_a_delivery(
    market, names_in, monkeypatch
):
    old, resent = debit(market, 999_999), withdraw(market, "W1")

    def explained_just_now():
        monkeypatch.undo()
        explain(market, old, resent)
        return debits.unmatched_debits()

    monkeypatch.setattr(debits, "unmatched_debits", explained_just_now)
    mailboxes.deliver(market.now)
    assert names_in("bank") == set() and payment_orders.unsent_withdrawals().count() == 0


def test_a_debit_that_quotes_no_order_holds_one_up_only_after_going_back(market, names_in):
    book(market, camt(entry(-10, payment("No reference"))))
    paid = withdraw(market, "W1")
    recovery.finish_recovery(market.now)
    withdraw(market, "W2")
    assert names_in("bank") == {file_of(paid)}


def test_a_debit_is_not_put_down_to_another_withdrawal_of_its_sum(market):
    account = {"participant": "B", "currency": "KZT", "bic": BIC}
    market.granted("bank_accounts", iban="KZ79125KZT0000000012", **account)
    market.credit("B", 10)
    others = market.granted("withdrawals", "W1", participant="B", currency="KZT", amount=10)
    reopened = market.send("withdrawals", "W2", participant="A", currency="KZT", amount=10)
    quoting, own = debit(market, reopened.pk), withdraw(market, "W3")
    for wrong in (others, own):
        with refused("not_allowed", "quotes the withdrawal A/W2"):
            explain(market, quoting, wrong)
    to_a = payment(iban=PAYER_IBAN, end_to_end="QOIMA-W999999").replace("Dbtr", "Cdtr")
    book(market, camt(entry(-10, to_a)))
    with refused("not_allowed", "registered for A"):
        explain(market, BankEntry.objects.latest("pk"), others)
    explain(market, BankEntry.objects.latest("pk"), own)


def dismiss(market, debit, treatment="dismiss", **more):
    return market.send(
        "suspense_allocations", entry=debit, treatment=treatment, reason="Old", **more
    )


@pytest.mark.parametrize("how", [{}, {"amount": 1}, {"treatment": "no_order"}])
def test_the_debit_of_a_lost_order_cannot_be_dismissed(market, names_in, how):
    old = debit(market, 999_999)
    for reference in ("W1", "W2"):
        with refused("not_allowed", "could then be paid again"):
            dismiss(market, old, **how)
        withdraw(market, reference)
    assert names_in("bank") == set()


def test_the_banks_fee_for_a_lost_order_can_be_dismissed(market):
    with_fee = debit(market, 999_999, 11)
    book(market, camt(entry(-2, payment("Fee for QOIMA-W999999"))))
    fee, resent = BankEntry.objects.latest("pk"), withdraw(market, "W1")
    dismiss(market, with_fee, amount=1)
    explain(market, with_fee, resent)
    assert dismiss(market, fee).status == "completed"


def test_for_a_month_after_going_back_only_the_bank_can_clear_a_debit_with_no_reference(market):
    recovery.finish_recovery(market.now)
    book(market, camt(entry(-10, payment("No reference"))))
    doubtful = BankEntry.objects.get()
    with refused("not_allowed", "ask the bank"):
        dismiss(market, doubtful)
    first, second = market.person("operator"), market.person("operator")
    row = dismiss(market, doubtful, "no_order", by=first)
    with refused("forbidden", "supervisor"):
        market.do(row.reference, "countersign", by=second)
    market.do(row.reference, "countersign", by=market.person("supervisor"))
    assert not debits.unmatched_debits()
    market.now += timedelta(days=32)
    with write_transaction():
        BankEntry.objects.update(unexplained_minor=1000, booked_on=market.now.date())
    assert not debits.unmatched_debits()


def test_an_order_is_downloaded_only_while_it_is_to_be_sent_and_each_time_is_recorded(
    market, visit
):
    old = debit(market, 999_999)
    held, paid, due = (withdraw(market, f"W{size}", size) for size in (10, 8, 7))
    debit(market, paid.pk, 8)
    operator, auditor = visit(market.person("operator", name="op")), visit(market.person("auditor"))

    def download(client, withdrawal):
        return client.get(f"/admin/payment-orders/{withdrawal.payment_order.pk}/", follow=True)

    assert f"{old}, a debit that may have paid it" in download(operator, held).text
    assert "has already paid this withdrawal" in download(operator, paid).text
    assert download(auditor, due).status_code == 403
    assert operator.head(f"/admin/payment-orders/{due.payment_order.pk}/").status_code == 405
    assert f"QOIMA-W{due.pk}<" in download(operator, due).text
    made = AuditRecord.objects.filter(operation="download_payment_order", refusal="")
    assert list(made.values_list("subject", "actor")) == [(due.subject, "op")]
    page = auditor.get("/admin/lists/payment_orders/").text
    assert "/admin/payment-orders/" not in page and ">op<" in page.replace(" ", "").replace(
        "\n", ""
    )
    assert operator.get("/admin/lists/payment_orders/").text.count("/admin/payment-orders/") == 1


def test_an_order_that_is_carried_by_hand_is_not_also_left_for_the_link(market, settings, names_in):
    settings.FILES_FOR_THE_BANK = False
    order = withdraw(market, "W1").payment_order
    payment_orders.release_for_download(market.person("operator"), market.now, order.pk)
    settings.FILES_FOR_THE_BANK = True
    mailboxes.deliver(market.now)
    assert names_in("bank") == set() and not payment_orders.unsent_withdrawals()


def test_an_order_whose_money_has_come_back_is_not_handed_out_again(market):
    """The notice of the return may come before the statement that has the debit."""
    paid, operator = withdraw(market, "W1"), market.person("operator")
    payment_orders.release_for_download(operator, market.now, paid.payment_order.pk)
    before, back = market.cash(paid.sender), payment(end_to_end=f"QOIMA-W{paid.pk}")
    book(market, camt(entry(10, back, reference="BACK")))
    assert market.cash(paid.sender) > before
    with refused("not_allowed", "money was returned"):
        payment_orders.release_for_download(operator, market.now, paid.payment_order.pk)


def test_a_debit_pays_one_paid_withdrawal_of_its_own_sum(market):
    paid, smaller = withdraw(market, "W1"), withdraw(market, "W2", 7)
    pending = market.send("withdrawals", "W3", participant="A", currency="KZT", amount=10)
    first, second = debit(market, 999_998), debit(market, 999_999)
    reversal = debit(market, 999_997, reversal="true")
    for entry_, withdrawal, cause in (
        (first, pending, "not been booked as paid"),
        (first, smaller, "7.00, but"),
        (reversal, paid, "A reversal"),
    ):
        with refused("not_allowed", cause):
            explain(market, entry_, withdrawal)
    for wrong in ({"treatment": "dismiss"}, {"amount": 10}, {"participant": "A"}):
        with refused("invalid", "withdrawal"):
            explain(market, first, paid, **wrong)
    explain(market, first, paid)
    with refused("not_allowed", f"{first} has already paid this withdrawal"):
        explain(market, second, paid)


@pytest.mark.parametrize("returned", [9, 8, 3])
def test_an_order_that_came_back_less_a_fee_is_not_handed_out_again(market, returned):
    paid, operator = withdraw(market, "W1"), market.person("operator")
    back = payment(end_to_end=f"QOIMA-W{paid.pk}")
    book(market, camt(entry(returned, back, reference="BACK")))
    with refused("not_allowed", "money was returned"):
        payment_orders.release_for_download(operator, market.now, paid.payment_order.pk)


def test_another_participants_credit_is_no_return_of_an_order_that_it_quotes(market):
    paid = withdraw(market, "W1")
    book(market, camt(entry(9, payment(f"QOIMA-B QOIMA-W{paid.pk}"), reference="THEIRS")))
    payment_orders.release_for_download(
        market.person("operator"), market.now, paid.payment_order.pk
    )
