"""Pending approvals as rows: guarded, audited, written in bulk, and carried over from releases."""

import pytest
from django.db import DatabaseError, connection, transaction
from django.test.utils import CaptureQueriesContext

from core.acts import write_transaction
from core.database import execute
from core.parsing import parse_datetime
from depository.models import PendingApproval, Request, User
from depository.requests.actions import perform_action
from depository.requests.field_input import Row
from gateway.uploads import action_rows
from ledger.models import Position
from operations.audit import checkpoints, full_audit
from tests import factories as rows
from tests.ledger.test_audit import behind_the_triggers
from tests.market import SHARE, refused

AT = parse_datetime("2026-04-06 10:00")
OLD_DIGEST = "0" * 64


def test_the_history_follows_an_approval_that_is_discarded_and_entered_again(market):
    first, second = market.person("operator"), market.person("operator")
    market.granted("lodgements", "L", **rows.LodgementRow(quantity=9))
    market.do("L", "confirm", by=first, quantity=3)
    with write_transaction():
        market.do("L", "discard", by=first)
        market.do("L", "confirm", by=first, quantity=5)
        market.do("L", "discard", by=first)
        market.do("L", "confirm", by=first, quantity=4)
    assert PendingApproval.objects.get().action_values == {"quantity": "4"}
    assert full_audit.faults() == []
    assert market.do("L", "countersign", by=second).unsigned == []
    assert (market.held("A-H"), PendingApproval.objects.count(), full_audit.faults()) == (4, 0, [])


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE depository_pendingapproval SET entered_by_id = NULL", "was changed outside"),
        ("DELETE FROM depository_pendingapproval", "has been deleted"),
    ],
)
def test_only_an_operation_changes_an_approval(real_market, statement, fault):
    real_market.send("cash_credits", by=real_market.person("operator"), **rows.CashRow())
    assert checkpoints.audit_close(real_market.now) is None
    with pytest.raises(DatabaseError, match="only in operations"), transaction.atomic():
        execute(statement)
    behind_the_triggers(statement)
    assert fault in checkpoints.audit_close(real_market.now)


def test_a_file_of_actions_reads_and_deletes_its_approvals_in_bulk(market):
    first, second = market.person("operator"), market.person("operator")
    for number in range(6):
        market.send("cash_credits", f"M{number}", by=first, **rows.CashRow())
    file = [Row(line=n, cells=[f"M{n}", "discard"], at=market.now) for n in range(6)]
    with CaptureQueriesContext(connection) as queries:
        result = action_rows.import_rows(lambda _row: second, ["reference", "action"], file)
    assert (result.taken, market.status("M5")) == (6, "discarded")
    assert sum("depository_pendingapproval" in one["sql"] for one in queries) <= 3


def fill(apps):
    """A new request and an action that each await a second person, as both releases stored them."""

    def create(model, **values):
        return apps.get_model("depository", model).objects.create(**values)

    first = create("User", username="first", role="operator")
    create("User", username="second", role="operator")
    create("Participant", code="A", roles=["member"])
    create("Account", code="A-H", participant_id="A", type="house")
    create("Product", isin=SHARE, currency="KZT")
    credit = {"participant": "A", "currency": "KZT", "amount": "10.00"}
    lodgement = {"account": "A-H", "isin": SHARE, "quantity": "9"}
    submission = {"user": first.pk, "shown": OLD_DIGEST}
    step = {"user": first.pk, "action": "confirm", "texts": {"quantity": "4"}, "shown": lodgement}
    since = {"generation": 0, "status": "approved", "outlook": OLD_DIGEST}
    for reference, kind, sender, status, data, entry in (
        ("M1", "cash_credits", "CSD", "unsigned", credit, submission),
        ("M2", "cash_credits", "CSD", "unsigned", credit, submission | {"generation": 0}),
        ("L1", "lodgements", "A", "approved", lodgement, step),
        ("L2", "lodgements", "A", "approved", lodgement, step | since),
    ):
        stored = {"kind": kind, "sender": sender, "status": status, "data": data}
        queued = {"unsigned": {"CSD": entry}, "parties": [sender], "waiting_on": ["CSD"]}
        create("Request", reference=reference, received_at=AT, **stored, **queued)


@pytest.mark.slow
def test_the_first_signatures_of_both_releases_are_countersigned(upgrade):
    upgrade(fill)
    assert full_audit.faults() == []
    first, second = (User.objects.get(username=name).actor for name in ("first", "second"))
    for row in Request.objects.all():
        assert row.unsigned == ["CSD"]
        with refused("forbidden", "your own entry"):
            perform_action(first, AT, row.pk, "countersign")
        perform_action(second, AT, row.pk, "countersign")
    booked = Position.objects.filter(holder__in=("A", "A-H")).values_list("asset", "balance")
    assert dict(booked) == {"KZT": 20_00, SHARE: 8}
    assert (PendingApproval.objects.count(), full_audit.faults()) == (0, [])
