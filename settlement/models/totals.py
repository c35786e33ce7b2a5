"""Running totals of obligations by party, date and currency, which triggers maintain."""

from django.db import models

from core.database import code_field
from core.guards import (
    ANY_WRITE,
    only_by_triggers,
)
from settlement.models.statuses import ObligationStatus

TOTAL_KEY = "party, settlement_date, currency, stream, status"


def _checksum() -> str:
    """SQL for a hash of an obligation's terms.

    Its sum reveals a change that bypassed the triggers.
    """
    checksum = "hashint8extended(quantity, hashint8extended(amount_minor, locking + held::int * 4))"
    for column in (
        "reference",
        "seller",
        "buyer",
        "payee",
        "seller_account",
        "buyer_account",
        "isin",
    ):
        checksum = f"hashtextextended({column}, {checksum})"
    return checksum


def totals_of(changes: str) -> str:
    """SQL for what obligations, each with a `sign`, add to the rows of `Total`."""
    return f"""
        SELECT {TOTAL_KEY},
            sum(count) AS count, sum(value) AS value, sum(need) AS need, sum(checksum) AS checksum
        FROM (
            SELECT payer, payee, settlement_date, currency, stream, status,
                sum(sign) AS net_count, sum(sign * amount_minor) AS amount,
                sum(sign * ({_checksum()} >> 1)) AS terms
            FROM ({changes}) AS changes WHERE settlement_date IS NOT NULL
            GROUP BY 1, 2, 3, 4, 5, 6
        ) AS pairs, LATERAL (
            VALUES (payer, net_count, amount, amount, terms), (payee, 0, 0, -amount, 0)
        ) AS sides (party, count, value, need, checksum)
        GROUP BY 1, 2, 3, 4, 5
    """


def add_to_totals(changes: str) -> str:
    return f"""
        INSERT INTO settlement_total AS total
            ({TOTAL_KEY}, count, value_minor, need_minor, checksum)
        {totals_of(changes)}
        ON CONFLICT ({TOTAL_KEY}) DO UPDATE SET
            count = total.count + excluded.count,
            value_minor = total.value_minor + excluded.value_minor,
            need_minor = total.need_minor + excluded.need_minor,
            checksum = total.checksum + excluded.checksum;
        RETURN NULL;
    """


class Total(models.Model):
    """Obligations summed by party and day. Triggers keep it, so that no page adds up a million."""

    party = code_field()
    settlement_date = models.DateField()
    currency = code_field(3)
    stream = models.CharField(max_length=10)
    status = models.CharField(max_length=10, choices=ObligationStatus)
    # Count and value are the payer's alone, so that they add up across the market.
    count = models.BigIntegerField()
    value_minor = models.DecimalField(max_digits=30, decimal_places=0)
    need_minor = models.DecimalField(max_digits=30, decimal_places=0)
    checksum = models.DecimalField(max_digits=40, decimal_places=0, db_default=0)

    class Meta:
        triggers = [only_by_triggers(ANY_WRITE)]
        constraints = [
            models.UniqueConstraint(
                fields=["party", "settlement_date", "currency", "stream", "status"],
                name="one_total",
            )
        ]
