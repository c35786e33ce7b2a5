"""What the last release's splits, redemptions and claims left open goes on by today's rules."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from core.actors import replay_actor
from core.acts import operation
from core.database import execute
from core.guards import enter_operation
from core.messages import msg
from core.money import Money
from core.parsing import parse_datetime
from corporate.models import Distribution
from depository.models import Product
from repo.models import Repo
from settlement import claim_changes
from settlement.models import Obligation
from tests.market import BOND, NOTE, SHARE

RELEASED = [
    ("core", "0007_skipped_numbers"),
    ("depository", "0019_bank_folder"),
    ("settlement", "0009_party_indexes_by_day"),
    ("repo", "0007_attempts_and_returns"),
    ("fails", "0007_carry_fills_over"),
]
MONDAY, SPLIT_AT = parse_datetime("2026-04-06 12:00"), parse_datetime("2026-04-09 09:00")
SIDES = {"seller": "A", "buyer": "B", "payer": "B", "payee": "A"}
PAYMENT = {"seller": "B", "buyer": "A", "payer": "A", "payee": "B", "isin": "", "stream": "gross"}


def fill(apps):
    def create(model, **values):
        return apps.get_model(model).objects.create(**values)

    def request(reference, kind, status, **more):
        state = {"status": status, "is_open": status != "completed", "received_at": MONDAY}
        named = {"kind": kind, "sender": "CSD", "reference": reference}
        return create("depository.Request", **named, **state, **more)

    def obligation(reference, quantity, price, amount, **more):
        usual = SIDES | {"isin": SHARE, "origin": "exchange", "stream": "main", "currency": "KZT"}
        sizes = {"quantity": quantity, "price": price, "amount_minor": amount * 100}
        dates = {"traded_at": MONDAY, "settlement_date": date(2026, 4, 8)}
        return create("settlement.Obligation", reference=reference, **usual | sizes | dates | more)

    terms = {"coupon_percent": 12, "coupons_a_year": 2, "day_count": "30E/360"}
    bond = {"kind": "bond", "currency": "KZT", "nominal": 1000, "maturity": date(2028, 4, 9)}
    create("depository.Product", isin=SHARE, currency="KZT")
    create("depository.Product", isin=BOND, **bond, **terms)
    create("depository.Product", isin=NOTE, **bond, redeemed_on=date(2026, 4, 8))
    for party in "AB":
        create("depository.Participant", code=party, roles=["member"])
        create("depository.Account", code=f"{party}-H", participant_id=party, type="house")

    ratio = {"isin": SHARE, "record_date": "2026-04-08", "new_units": "3", "old_units": "2"}
    request("S1", "reorganisations", "completed", data=ratio, ended_at=SPLIT_AT)
    create("depository.Quote", product_id=SHARE, at=MONDAY, last=10)
    create("depository.Quote", product_id=SHARE, at=SPLIT_AT, last="6.666667")
    obligation("OPEN", 7, "6.666667", 50)
    obligation("ENDED", 5, 10, 50, status="cancelled")

    row = request("R1", "repos", "open")
    opened = {"status": "settled", "settled_on": MONDAY.date()}
    legs = {
        "opening_leg_id": obligation("R1/open", 1000, 10, 10_000, origin="repo_open", **opened).pk,
        "closing_leg_id": obligation("R1/close", 1500, 6, 10_028, origin="repo_close").pk,
    }
    create(
        "repo.Repo",
        request_id=row.pk,
        status="open",
        market="direct",
        product_id=SHARE,
        seller_account_id="A-H",
        buyer_account_id="B-H",
        units=1500,
        basis=365,
        opening_price="6.666667",
        closing_price="6.685333",
        opening_minor=1_000_000,
        closing_minor=1_002_800,
        opening_date=MONDAY.date(),
        term_days=7,
        closing_date=date(2026, 4, 13),
        agreed_date=date(2026, 4, 13),
        first_term=7,
        **legs,
    )

    coupon = request(f"{BOND}-20260409", "distributions", "approved")
    create(
        "depository.Distribution",
        request_id=coupon.pk,
        status="approved",
        product_id=BOND,
        pays="income",
        record_date=date(2026, 4, 8),
        payment_date=date(2026, 4, 9),
        amount_per_unit=60,
        holders_fixed=True,
    )
    for reference, status in ("LATE", "pending"), ("GONE", "cancelled"), ("PAID", "cancelled"):
        trade = obligation(reference, 30, 100, 31_790, isin=BOND, status=status)
        held = {"origin": "claim", "held": True, "parent_id": trade.pk, "request_id": coupon.pk}
        obligation(f"{reference}/claim", 0, 0, 1800, **PAYMENT, **held)
    create("depository.Quote", product_id=BOND, at=SPLIT_AT, last=100)
    create(
        "core.AuditRecord", at=SPLIT_AT, party="CSD", subject=f"obligation:{trade.pk}", detail={}
    )
    failed = {"participant": "A", "side": "seller", "cause": "securities"}
    create("fails.Fail", obligation_id=trade.pk, status="compensated", **failed)

    obligation("UNCLAIMED", 10, 100, 10_597, isin=BOND)

    redeemed = obligation("REDEEMED", 0, 99, 100, isin=NOTE, payer="A", payee="B")
    text = msg(
        "{isin} is redeemed. In {reference}, {money} takes the place of the {quantity} bonds.",
        isin=NOTE,
        reference="REDEEMED",
        money=Money(1_000_000, "KZT"),
        quantity=10,
    )
    subject = f"obligation:{redeemed.pk}"
    create("core.AuditRecord", at=MONDAY, party="CSD", subject=subject, detail=text.to_json())


@pytest.mark.slow
def test_released_splits_claims_and_repos_go_on(committing):
    execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    released = MigrationExecutor(connection).migrate(RELEASED).apps
    with transaction.atomic():
        enter_operation()
        fill(released)
    executor = MigrationExecutor(connection)
    executor.migrate(executor.loader.graph.leaf_nodes())
    found = {one.reference: one for one in Obligation.objects.all()}

    for reference in ("OPEN", "ENDED"):
        one = found[reference]
        assert (one.exact_quantity, one.exact_price) == (Fraction(15, 2), Fraction(20, 3))
    assert Product.objects.get(pk=SHARE).last_trade_at(SPLIT_AT) == (Fraction(20, 3), MONDAY)
    assert Repo.objects.get().exact_rate == Fraction(Decimal("14.6"))

    one = found["REDEEMED"]
    assert (one.is_redeemed, one.seller_pays, one.exact_quantity) == (True, True, 10)
    assert one.agreed_minor == 990_000

    coupon = Distribution.objects.get()
    assert (coupon.is_draft, coupon.coupon_date) == (True, date(2026, 4, 9))
    assert found["GONE/claim"].status == "cancelled"
    assert (found["PAID/claim"].status, found["PAID/claim"].amount_minor) == ("pending", 1000)
    raised = found[f"UNCLAIMED/{BOND}-20260409"]
    assert (raised.payer, raised.amount_minor, raised.is_held_for("issuer")) == ("A", 60_000, True)
    assert found["LATE/claim"].is_payment and found["LATE/claim"].is_held_for("issuer")
    with operation(replay_actor(), SPLIT_AT, "test") as act:
        claim_changes.unwind(act, found["LATE"], Fraction(30), SPLIT_AT)
    assert Obligation.objects.get(reference="LATE/claim").amount_minor == 1000
