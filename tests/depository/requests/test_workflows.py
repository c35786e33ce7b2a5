"""A kind supplies what its record and the status column expect of it."""

from typing import get_type_hints

import pytest

from depository.kinds.transfers import Transfer
from depository.models.records import Workflow
from depository.models.statuses import RequestStatus
from depository.requests.kinds import KINDS, Kind
from depository.transfers import DeliveryWorkflow
from tests.factories import AccountRow
from tests.market import SHARE


def expected_of(kind):
    if issubclass(kind, Transfer):
        return DeliveryWorkflow
    return get_type_hints(kind.record_model).get("workflow", Workflow)


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.record_model])
def test_a_kind_has_what_its_records_workflow_declares(name):
    protocol = expected_of(KINDS[name])
    declared = {one for one in (*dir(protocol), *get_type_hints(protocol)) if one[0] != "_"}
    assert declared <= {*dir(KINDS[name]), *get_type_hints(Kind)}


def test_the_statuses_that_kinds_declare_are_among_the_choices():
    declared = {status for kind in KINDS.values() for status in kind.open_statuses}
    for kind in KINDS.values():
        declared.update(*(action.when for action in kind.actions.values()))
    assert declared <= set(RequestStatus.values)


def test_a_moved_pledge_keeps_the_quantity_of_a_notice_behind_a_discharge(market):
    market.take("accounts", [AccountRow(account="A-N1", type="nominee", nin="N1")])
    market.give("A-N1", 5)
    ends = {"debtor_account": "A-N1", "secured_account": "C-H"}
    market.granted("security_interests", "P1", isin=SHARE, quantity=5, **ends)
    market.do("P1", "enforce", by="C", quantity=3)
    market.do("P1", "discharge", by="C", quantity=1)
    terms = {"participant": "A", "receiver": "B", "scope": "clients", "reason": "Default"}
    market.send("account_moves", "M", by="A", **terms)
    market.do("M", "agree", by="B")
    market.do("M", "approve")

    market.do("P1-M", "reject", reason="Sent in error")
    assert (market.status("P1-M"), market.request("P1-M").asked) == ("enforcing", 3)
