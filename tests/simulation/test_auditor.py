"""An auditor that finds nothing is worth having only if it finds what is planted."""

from dataclasses import replace

import pytest
from django.db import transaction

from core.actors import replay_actor
from core.acts import operation
from fails.models import Fail, FundMovement, MarketOrder
from ledger import journal
from settlement.models import Obligation
from tests.depository.test_rights import countersigned, sent_on
from tests.market import SHARE
from tests.simulation import auditor, fails, rights


def plant(market, cause, reference, *move):
    """Book a move behind the product's checks, as a fault in them would."""
    with operation(replay_actor(), market.now, "plant") as act:
        journal.post_covered(act, cause, reference, [journal.Move(*move)])


@pytest.mark.parametrize(
    ("cause", "reference", "move"),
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
def test_a_debit_that_nothing_explains_is_found(market, cause, reference, move):
    market.give("A-H", 20)
    market.give("B-H", 20)
    market.credit("B", 50)
    market.send("transfers", "MINE", isin=SHARE, quantity=5, from_account="A-H", to_account="A-O")
    market.trade("T1", "A-H", "C-H", 1, 1)
    assert rights.findings() == []
    plant(market, cause, reference, *move)
    [finding] = rights.findings()
    assert f"from {move[0]}: {cause}" in finding


def test_an_obligation_that_rests_on_no_trade_binds_nobody(market):
    market.give("A-H", 20)
    market.trade("T1", "A-H", "B-H", 1, 1)
    forged = market.obligation("T1")
    forged.pk, forged.reference = None, "A/T2"
    with operation(replay_actor(), market.now, "plant"):
        Obligation.objects.bulk_create([forged])
    plant(market, "cycle", "", "A-H", "B-H", SHARE, 1, "A/T2")
    assert rights.findings() == [f"nothing gave the right to take 1 {SHARE} from A-H: cycle A/T2"]


def test_a_credit_by_one_member_of_staff_is_found(market):
    alone = replace(market.person("operator", name="olga"), countersigned=True)
    market.send("cash_credits", "M1", by=alone, participant="A", currency="KZT", amount=5)
    assert rights.findings() == [
        "cash_credits M1 had only ['olga']",
        "olga alone booked bank_credit M1",
    ]


def test_a_countersigned_file_has_two_signers_for_its_own_rows_alone(market):
    olga, petr = (market.person("supervisor", name=name) for name in ("olga", "petr"))
    market.trade("T1", "A-H", "B-H", 10, 100)
    for kind, text in (
        ("obligation_corrections", "reference,obligation,quantity,reason\nK1,T1,8,Typo"),
        ("cash_credits", "reference,participant,currency,amount\nM1,A,KZT,5"),
    ):
        assert countersigned(market, sent_on(market, olga, kind, text), petr).taken == 1
    assert rights.findings() == []
    alone = replace(olga, countersigned=True)
    market.at("09:11").send(
        "cash_credits", "M2", by=alone, participant="A", currency="KZT", amount=5
    )
    assert rights.findings() == [
        "cash_credits M2 had only ['olga']",
        "olga alone booked bank_credit M2",
    ]


def test_a_breach_of_the_rules_on_fails_is_found(market):
    market.set(fail_fee_percent=1)
    market.credit("A", 5)
    market.credit("B", 1000)
    withdrawal = market.send("withdrawals", participant="A", currency="KZT", amount=5)
    assert fails.after_a_withdrawal(withdrawal.pk) == []
    market.trade("T1", "A-H", "B-H", 10, 100)
    market.at("04-08 23:59")
    with transaction.atomic():
        with operation(replay_actor(), market.now, "plant"):
            Fail.objects.all().delete()
        assert "has not been judged" in " ".join(auditor.findings(market.now.date()))
        transaction.set_rollback(True)
    market.at("04-09 18:00")
    terms = {"participant": "A", "method": "buy_in", "broker_account": "X-CSD", "advance": 1200}
    market.send("fail_decisions", **terms)
    market.at("23:59")
    day, fail, order = market.now.date(), Fail.objects.all(), MarketOrder.objects.all()
    assert auditor.findings(day) == []
    # The fail fees have come since, so the same withdrawal would now take what is owed.
    assert "that is owed" in fails.after_a_withdrawal(withdrawal.pk)[0]

    def draw_dollars(act):
        terms = {"event": order.get().event, "at": act.at, "currency": "USD", "amount_minor": 1}
        FundMovement.objects.create(**terms)

    def refund(act):
        journal.post_covered(act, "refund", "T1", [journal.Move("CSD", "A", "KZT", 1)])

    excused = {"status": "open", "cause": "knock_on", "waits_on": [1]}
    for finding, tamper in {
        "the fund is found at fault": lambda act: fail.update(participant="CSD"),
        "excused by its own fail": lambda act: fail.update(**excused),
        "more than its compensation": lambda act: fail.update(paid_out_minor=1),
        "currency with no rate": draw_dollars,
        "not there to be recalled": lambda act: order.update(advance_minor=120_001),
        "other than its brokerage": lambda act: order.update(is_open=False),
        "gave back more of a loss": refund,
    }.items():
        with transaction.atomic():
            with operation(replay_actor(), market.now, "plant") as act:
                tamper(act)
            assert finding in " ".join(auditor.findings(day))
            transaction.set_rollback(True)


def test_a_wrong_claim_or_split_is_found(market):
    market.give("A-H", 11)
    market.trade("T1", "A-H", "B-H", 10, 10, market="other", settlement_date="2026-04-06")
    dates = {"isin": SHARE, "record_date": "2026-04-06"}
    market.granted("distributions", "D1", payment_date="2026-04-08", amount_per_unit=2, **dates)
    market.at("18:00")
    assert auditor.findings("2026-04-05") == []
    with operation(replay_actor(), market.now, "plant"):
        Obligation.objects.filter(origin="claim").update(amount_minor=2001)
    assert "not what the seller earned" in " ".join(auditor.findings("2026-04-05"))
    dates["record_date"] = "2026-04-07"
    market.send("reorganisations", "S1", new_units=2, old_units=1, **dates)
    plant(market, "reorganisation", "S1", "@REGISTRY", "A-H", SHARE, 12)
    assert "other than its ratio" in " ".join(auditor.findings("2026-04-05"))
