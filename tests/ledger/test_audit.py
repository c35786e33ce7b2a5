"""PostgreSQL refuses writes outside an operation. With its triggers off, the audit sees them."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import DatabaseError, connection, transaction

from core import unit_of_work
from core.actors import replay_actor
from core.acts import operation, rolled_back
from core.database import execute
from core.models import AuditRecord, ChainLink
from depository.models import Account, User
from gateway.credentials import issue_token
from ledger.journal import Lock, Move, post
from ledger.mandates import debit_mandate
from ledger.models import REGISTRY
from operations.audit.full_audit import faults, first_fault
from tests.factories import UserFactory
from tests.market import BIC, IBAN, SHARE


def obligation(reference, change):
    return f"UPDATE settlement_obligation SET {change} WHERE reference = '{reference}'"


def request(reference, field, value):
    return (
        f"UPDATE depository_request SET data = jsonb_set(data, '{{{field}}}', '\"{value}\"') "
        f"WHERE reference = '{reference}'"
    )


def withdrawal(status, amount_minor):
    return (
        f"UPDATE depository_withdrawal SET amount_minor = {amount_minor} WHERE status = '{status}'"
    )


TAMPERING = {
    obligation("DUE", "amount_minor = 1"): "pending obligations of [AB] in KZT",
    obligation("DUE", "quantity = 1"): "pending obligations of [AB] in KZT",
    obligation("DUE", "seller_account = 'A-O'"): "pending obligations of [AB] in KZT",
    obligation("DUE", "buyer = 'C'"): "pending obligations of [AB] in KZT",
    obligation("DUE", "status = 'cancelled'"): "obligations of [AB] in KZT",
    obligation("DUE", "status = 'settled'"): "Obligation DUE shows .* the journal has 0",
    obligation("DONE", "amount_minor = 1"): "Obligation DONE shows 1 of KZT .* has 10000",
    obligation("DONE", "status = 'pending'"): "Obligation DONE shows 0",
    "DELETE FROM settlement_obligation WHERE reference = 'DONE'": "Obligation DONE shows 0",
    "UPDATE settlement_total SET need_minor = 0": "obligations of",
    request("PLEDGE", "quantity", 1): "Request A/PLEDGE was changed",
    request("PLEDGE", "secured_account", "C-H"): "Request A/PLEDGE was changed",
    "UPDATE depository_pledge SET secured_account_id = 'C-H'": r"Pledge \d+ .* C-H, not B-H",
    "UPDATE depository_withdrawal SET iban = 'KZ00' WHERE iban <> ''": r"Withdrawal \d+ .* KZ00",
    "UPDATE depository_pledge SET locked = 1": "A/PLEDGE should lock 1 of .* has 20 locked",
    request("UPLIFT", "quantity", 1): "A/UPLIFT should lock 1 of .* has 5 locked",
    withdrawal("pending", 9000): "B/OUT should lock 9000 of KZT on B, .* has 3000",
    request("UPLIFT", "quantity", "much"): "cannot be read",
    withdrawal("completed", 9000): "Withdrawal B/PAID shows 9000 of KZT paid, .* has 700",
    request("Q1", "confirmed", 101): f"Accounts hold 100 of {SHARE} .* come to 101",
    "UPDATE depository_bankaccount SET iban = 'KZ00'": f"B KZT .* iban is KZ00, not {IBAN}",
    "DELETE FROM depository_bankaccount": "Bank account B KZT .* deleted",
    "INSERT INTO depository_bankaccount (participant_id, currency, iban, bic) "
    "VALUES ('A', 'KZT', 'KZ00', '')": "Bank account A KZT was made outside",
    "UPDATE gateway_nomineeaccount SET iban = 'KZ00'": "depository's bank account in KZT .* KZ00",
    "UPDATE depository_account SET participant_id = 'C' WHERE code = 'A-H'": "Account A-H .* C",
    "UPDATE depository_user SET role = 'authoriser'": "User vera .* authoriser, not viewer",
    "UPDATE depository_user SET is_active = false": "User vera .* is_active",
    "UPDATE depository_user SET is_administrator = true": "User vera .* is_administrator",
    "UPDATE depository_participant SET four_eyes = true": "Participant A .* four_eyes",
    "UPDATE depository_participant SET approvals = '{uploader}'": "Participant A .* approvals",
    "UPDATE depository_participant SET status = 'suspended'": "Participant A .* status",
    "UPDATE depository_user SET email = 'me@example.invalid'": "User vera .* email is me@",
    "UPDATE depository_participant SET bic = 'OTHRKZ22'": "Participant A .* bic is OTHRKZ22",
    "UPDATE depository_product SET currency = 'EUR'": "Product .* currency is EUR",
    "UPDATE core_parametervalue SET value = '99'": r"Parameter value \d+ .* value is 99",
    "UPDATE gateway_apitoken SET is_exchange = true": r"Token \d+ was changed",
    "UPDATE core_auditrecord SET actor = 'X'": r"Audit record \d+ was changed",
    "DELETE FROM core_auditrecord WHERE subject LIKE 'day:%%'": r"Audit record \d+ .* deleted",
    "UPDATE core_seal SET changes = '[]' WHERE number = 2": "Link 2 .* its hash",
    "DELETE FROM core_seal WHERE number = 2": "Link 2 of the history is missing",
    "UPDATE ledger_position SET sort = 'fund' WHERE holder = 'B'": "B holds KZT .* sort fund",
    "DELETE FROM ledger_book WHERE code = 'X-H'": "whether account X-H exists",
}


def behind_the_triggers(statement):
    execute(f"SET session_replication_role = replica; {statement}; RESET session_replication_role")


def every_sort_of_record(market):
    market.give("A-H", 100)
    market.credit("B", 500)
    market.granted("bank_accounts", participant="B", currency="KZT", iban=IBAN, bic=BIC)
    market.send("settlement_bank_accounts", currency="KZT", iban=IBAN, bic=BIC)
    market.trade("DONE", "A-H", "B-H", 10, 10)
    market.at("04-08 11:40").trade("DUE", "A-H", "B-H", 10, 10)
    accounts = {"debtor_account": "A-H", "secured_account": "B-H"}
    market.granted("security_interests", "PLEDGE", isin=SHARE, quantity=20, **accounts)
    market.granted("uplifts", "UPLIFT", account="A-H", isin=SHARE, quantity=5)
    market.granted("withdrawals", "PAID", participant="B", currency="KZT", amount=7)
    market.send("withdrawals", "OUT", participant="B", currency="KZT", amount=30)
    vera = market.person("viewer", "A", "vera")
    issue_token(vera, market.now, "feed", 1)
    market.set(fail_fee_percent=1)


def test_tampering_is_refused_and_with_the_triggers_off_is_named(real_market):
    every_sort_of_record(real_market)
    assert faults() == []
    for statement, fault in TAMPERING.items():
        with pytest.raises(DatabaseError, match="Qoima"):
            execute(statement)
        with rolled_back():
            behind_the_triggers(statement)
            assert re.search(fault, "\n".join(faults())), statement
    assert first_fault() is None


def test_a_later_operation_does_not_launder_a_change(market):
    market.person("viewer", "A", "vera")
    behind_the_triggers("UPDATE depository_user SET role = 'authoriser'")
    with operation(replay_actor(), market.now, "test"):
        User.objects.update(is_administrator=True)
    assert "role is authoriser, not viewer" in first_fault()


def test_not_even_an_operation_changes_an_owner(market):
    with pytest.raises(DatabaseError, match="Qoima"), operation(replay_actor(), market.now, "test"):
        Account.objects.filter(code="A-H").update(participant="B")


def test_a_lock_or_a_posting_that_nothing_accounts_for_is_named(market):
    with (
        operation(replay_actor(), market.now, "test") as act,
        debit_mandate(act, (REGISTRY, SHARE), ("A-H", SHARE)),
    ):
        post(act, "lodgement", "", [Move(REGISTRY, "A-H", SHARE, 9)])
        post(act, "cycle", "", [Move("A-H", "B-H", SHARE, 2, "T9")], [Lock("A-H", SHARE, 3, "x")])
    lock, settlement, holdings = faults()
    assert lock == f"x should lock 0 of {SHARE} on A-H, but the journal has 3 locked for it."
    assert settlement.startswith("Obligation T9 shows 0")
    assert holdings.startswith("Accounts hold 9")
    assert holdings.endswith("come to 0.")


def test_a_user_made_by_hand_works_but_is_named(real_market):
    UserFactory(username="sam", role="supervisor")
    user = User.objects.get()
    user.set_password("another")
    user.save()
    assert first_fault().startswith("User sam was made outside an operation")


def test_a_sign_in_joins_the_hash_chain_without_waiting_for_the_writer(real_market):
    def sign_in():
        try:
            execute("SET lock_timeout = '5s'")
            real_market.act().audit("user:vera")
        finally:
            connection.close()

    with operation(replay_actor(), real_market.now, "test") as act, ThreadPoolExecutor() as pool:
        act.audit("before")
        # Written at the end, it would link the sign-in's record into the chain.
        unit_of_work.require_current().flush()
        pool.submit(sign_in).result()
    with rolled_back():  # It leaves a gap in the ids.
        real_market.act().audit("undone")
    assert (ChainLink.objects.filter(number=None).count(), faults()) == (1, [])

    with operation(replay_actor(), real_market.now, "test") as act:
        act.audit("after")
    assert (ChainLink.objects.filter(number=None).count(), faults()) == (0, [])
    record = AuditRecord.objects.get(subject="user:vera")
    with transaction.atomic():
        behind_the_triggers(f"DELETE FROM core_auditrecord WHERE id = {record.pk}")
    assert faults() == [f"Audit record {record.pk} is in the history, but has been deleted."]


def test_rows_written_in_bulk_share_their_links_in_the_hash_chain(market):
    links = ChainLink.objects.count()
    AuditRecord.objects.bulk_create(AuditRecord(at=market.now) for _ in range(2500))
    assert (ChainLink.objects.count() - links, faults()) == (3, [])


def test_the_demo_is_sound(demo):
    assert faults() == []


def test_an_unsigned_withdrawal_raises_no_alarm(market):
    market.credit("A", 100)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    clerk = market.person("submitter", "A")
    market.person("authoriser", "A")
    market.send("preferences", participant="A", four_eyes="yes")
    row = market.send("withdrawals", by=clerk, participant="A", currency="KZT", amount=10)
    assert (row.status, faults()) == ("unsigned", [])


def test_a_dry_run_takes_no_place_in_the_history(market):
    links = ChainLink.objects.count()
    with rolled_back():
        execute("SET LOCAL qoima.dry_run = 'on'")
        market.credit("A", 1)
        assert (market.cash("A"), ChainLink.objects.count()) == (1, links)
