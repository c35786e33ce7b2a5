"""Balances and the journal. Triggers move the balances, so nothing else can."""

import pgtrigger
from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Length
from django.db.models.lookups import Exact

from core.actors import CSD
from core.database import code_field
from core.guards import append_only, never_deleted

# Contra books, through which assets enter and leave. No participant's code can start with @.
REGISTRY = "@REGISTRY"
BANK = "@BANK"
# What participants have paid in fees.
INCOME = "@INCOME"
# Money at the bank whose owner is not yet known.
SUSPENSE = "@SUSPENSE"
# Variation margin passes through here, and none stays.
CLEARING = "@CLEARING"
# The guarantee fund's book is as far below zero as the fund has paid out.
MAY_OVERDRAW = (REGISTRY, BANK, CSD)


def _from_the_journal(name: str, body: str) -> pgtrigger.Trigger:
    return pgtrigger.Trigger(
        name=name,
        level=pgtrigger.Statement,
        when=pgtrigger.After,
        operation=pgtrigger.Insert,
        referencing=pgtrigger.Referencing(new="added"),
        func=body,
    )


MOVE_BALANCES = """
    IF EXISTS (
        SELECT FROM (SELECT DISTINCT entry_id FROM added) AS used
        WHERE entry_id IS DISTINCT FROM (SELECT max(id) FROM ledger_entry)
    ) THEN
        RAISE EXCEPTION 'Qoima posts only to the newest entry';
    END IF;
    MERGE INTO ledger_position AS position
    USING (
        SELECT holder, asset, sum(change) AS change FROM (
            SELECT source AS holder, asset, -quantity AS change FROM added
            UNION ALL SELECT destination, asset, quantity FROM added
        ) AS legs GROUP BY holder, asset
    ) AS net ON position.holder = net.holder AND position.asset = net.asset
    WHEN MATCHED THEN UPDATE SET balance = position.balance + net.change
    WHEN NOT MATCHED THEN INSERT (holder, asset, balance, locked)
        VALUES (net.holder, net.asset, net.change, 0);
    RETURN NULL;
"""
MOVE_LOCKS = """
    MERGE INTO ledger_position AS position
    USING (SELECT holder, asset, sum(change) AS change FROM added GROUP BY holder, asset) AS net
    ON position.holder = net.holder AND position.asset = net.asset
    WHEN MATCHED THEN UPDATE SET locked = position.locked + net.change
    WHEN NOT MATCHED THEN INSERT (holder, asset, balance, locked)
        VALUES (net.holder, net.asset, 0, net.change);
    RETURN NULL;
"""


class Position(models.Model):
    """An account's holding of an ISIN, or a participant's cash in a currency."""

    holder = code_field()
    asset = code_field(12)
    balance = models.BigIntegerField()
    locked = models.BigIntegerField()
    is_cash = models.GeneratedField(
        expression=Exact(Length("asset"), 3), output_field=models.BooleanField(), db_persist=True
    )

    class Meta:
        indexes = [models.Index(fields=["asset"], name="of_asset")]
        constraints = [
            models.UniqueConstraint(fields=["holder", "asset"], name="one_position"),
            models.CheckConstraint(
                name="never_overdrawn",
                condition=Q(locked__gte=0, locked__lte=F("balance"))
                | Q(holder__in=MAY_OVERDRAW, locked=0),
            ),
        ]
        triggers = [
            *never_deleted(),
            pgtrigger.Trigger(
                name="moved_by_the_journal",
                level=pgtrigger.Statement,
                when=pgtrigger.Before,
                operation=pgtrigger.Insert | pgtrigger.Update,
                func="""
                    IF pg_trigger_depth() < 2 THEN
                        RAISE EXCEPTION 'Qoima moves a balance only by a posting';
                    END IF;
                    RETURN NULL;
                """,
            ),
        ]

    @property
    def free(self) -> int:
        return self.balance - self.locked


class Entry(models.Model):
    """Postings that happen together. Numbered without gaps; each hash covers the one before."""

    id = models.BigIntegerField(primary_key=True)
    at = models.DateTimeField(db_index=True)
    cause = models.CharField(max_length=40)
    reference = models.CharField(max_length=200, blank=True)
    hash = models.CharField(max_length=64)

    class Meta:
        verbose_name_plural = "entries"
        triggers = append_only()


class Posting(models.Model):
    # The trigger checks the entry once a statement, where a foreign key would once a row.
    entry = models.ForeignKey(Entry, models.PROTECT, db_constraint=False, related_name="postings")
    source = code_field()
    destination = code_field()
    asset = code_field(12)
    quantity = models.BigIntegerField()
    reference = code_field(200, blank=True)

    class Meta:
        indexes = [models.Index(fields=["source"]), models.Index(fields=["destination"])]
        constraints = [
            models.CheckConstraint(
                name="posting_moves_something",
                condition=Q(quantity__gt=0) & ~Q(source=F("destination")),
            )
        ]
        triggers = [*append_only(), _from_the_journal("move_balances", MOVE_BALANCES)]


class LockChange(models.Model):
    """Locks part of a balance, or with a negative change frees it."""

    entry = models.ForeignKey(Entry, models.PROTECT, related_name="lock_changes")
    holder = code_field()
    asset = code_field(12)
    change = models.BigIntegerField()
    reason = code_field(200, db_index=True)

    class Meta:
        triggers = [*append_only(), _from_the_journal("move_locks", MOVE_LOCKS)]
