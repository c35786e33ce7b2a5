"""An auditor that finds nothing is worth having only if it finds what is planted."""

from dataclasses import replace

import pytest

from core.actors import rehearsing
from core.acts import operation
from ledger import journal
from settlement.models import Obligation
from tests.market import SHARE
from tests.simulation import rights


def plant(market, cause, paper, *move):
    """Book a move behind the product's checks, as a fault in them would."""
    with operation(rehearsing(), market.now, "plant") as act:
        journal.post_covered(act, cause, paper, [journal.Move(*move)])


@pytest.mark.parametrize(
    ("cause", "paper", "move"),
    [
        ("transfer", "MINE", ("B-H", "A-H", SHARE, 5)),
        ("transfer", "MINE", ("A-H", "A-O", SHARE, 6)),
        ("withdrawal", "MINE", ("B", "@BANK", "KZT", 100)),
        ("variation_margin", "", ("B", "A", "KZT", 100)),
        ("gross_settlement", "", ("B", "A", "KZT", 100, "T1")),
        ("transfer", "MINE", ("CSD", "A", "KZT", 100)),
        ("transfer", "MINE", ("@REGISTRY", "A-H", SHARE, 5)),
        ("a_new_cause", "", ("B", "A", "KZT", 100)),
    ],
)
def test_a_debit_that_nothing_explains_is_found(market, cause, paper, move):
    market.give("A-H", 20)
    market.give("B-H", 20)
    market.credit("B", 50)
    market.send("transfers", "MINE", isin=SHARE, quantity=5, from_account="A-H", to_account="A-O")
    market.trade("T1", "A-H", "C-H", 1, 1)
    assert rights.findings() == []
    plant(market, cause, paper, *move)
    [finding] = rights.findings()
    assert f"from {move[0]}: {cause}" in finding


def test_an_obligation_that_rests_on_no_trade_binds_nobody(market):
    market.give("A-H", 20)
    market.trade("T1", "A-H", "B-H", 1, 1)
    forged = market.obligation("T1")
    forged.pk, forged.reference = None, "A/T2"
    with operation(rehearsing(), market.now, "plant"):
        Obligation.objects.bulk_create([forged])
    plant(market, "cycle", "", "A-H", "B-H", SHARE, 1, "A/T2")
    assert rights.findings() == [f"nothing gave the right to take 1 {SHARE} from A-H: cycle A/T2"]


def test_a_credit_by_one_member_of_staff_is_found(market):
    alone = replace(market.person("operator", name="olga"), seconded=True)
    market.send("cash_credits", "M1", by=alone, participant="A", currency="KZT", amount=5)
    assert rights.findings() == [
        "cash_credits M1 had only ['olga']",
        "olga alone booked bank_credit M1",
    ]
