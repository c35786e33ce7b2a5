import re

import pgtrigger
import pytest

from core.acts import rolled_back
from core.models import AuditRecord
from operations.audit import checkpoints
from operations.models import Checkpoint
from tests.ledger.test_audit import (
    TAMPERING,
    behind_the_triggers,
    every_sort_of_record,
    obligation,
)
from tests.market import SHARE

JOURNAL = {
    "UPDATE ledger_position SET balance = balance + 1 WHERE holder = 'B'": "B shows",
    "UPDATE ledger_position SET locked = 0 WHERE holder = 'B'": "B shows",
    "UPDATE ledger_posting SET reference = 'X' WHERE reference = 'DONE'": "does not match its hash",
}
# Business that was finished, and found sound, before the checkpoint.
FINISHED = ("'DONE'", "'completed'", "iban <> ''", "core_auditrecord", "core_seal")


def test_a_close_sees_any_change_to_the_days_business_and_to_what_is_open(real_market):
    market = real_market
    assert checkpoints.audit_close(market.now) is None
    first = Checkpoint.objects.get()
    every_sort_of_record(market)
    with pgtrigger.ignore("operations.Checkpoint:append_only"):
        Checkpoint.objects.filter(pk__gt=first.pk).delete()
    for is_new in (True, False):
        for statement in TAMPERING | JOURNAL:
            if "core_seal" not in statement and (
                is_new or not re.search("|".join(FINISHED), statement)
            ):
                with rolled_back():
                    behind_the_triggers(statement)
                    assert checkpoints.audit_close(market.now), (is_new, statement)
        assert checkpoints.audit_close(market.now) is None
    assert Checkpoint.objects.filter(is_full=True).count() == 1


@pytest.fixture
def settled(market):
    market.give("A-H", 10)
    market.credit("B", 100)
    market.trade("DONE", "A-H", "B-H", 10, 10)
    return market.at("04-08 23:30")


def test_the_weekly_audit_sees_a_change_to_finished_business(settled, monkeypatch):
    monkeypatch.setattr(
        checkpoints, "MAX_CHECKSUM_BYTES_AT_CLOSE", 1
    )  # As if every table were large.
    market = settled
    checkpoints.audit_in_full_if_due(market.now)
    behind_the_triggers(obligation("DONE", "quantity = 1"))
    for moment in ("04-14 23:30", "04-16 12:00"):
        checkpoints.audit_in_full_if_due(market.at(moment).now)
        assert "audit" not in market.notices("CSD")
    for _time in range(2):
        checkpoints.audit_in_full_if_due(market.at("23:30").now)
    assert market.notices("CSD").count(f"failed: Obligation DONE shows 1 of {SHARE}") == 1
    records = AuditRecord.objects.filter(operation="full_audit").order_by("pk")
    assert [bool(one.refusal) for one in records] == [False, True]


def test_a_history_whose_end_was_cut_off_is_reported(settled):
    last = Checkpoint.objects.latest("pk")
    behind_the_triggers(f"UPDATE operations_checkpoint SET entry_hash = '' WHERE id = {last.pk}")
    assert checkpoints.audit_close(settled.now) == checkpoints.CHAIN_TRUNCATED
