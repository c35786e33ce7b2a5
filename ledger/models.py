"""Balances and the journal. Triggers move the balances, so nothing else can."""

from functools import reduce
from operator import or_

import pgtrigger
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Length
from django.db.models.lookups import Exact

from core.actors import CSD
from core.database import code_field
from core.guards import ANY_WRITE, after_insert, append_only, never_deleted, only_by_triggers

# Contra books, through which assets enter and leave. No participant's code can start with @.
REGISTRY = "@REGISTRY"
BANK = "@BANK"
# What participants have paid in fees.
INCOME = "@INCOME"
# Money at the bank whose owner is not yet known.
SUSPENSE = "@SUSPENSE"
# Variation margin passes through here, and none stays.
CLEARING = "@CLEARING"
CURRENCY_LENGTH = 3
# The causes of entries whose postings each bear the reference of an obligation.
SETTLEMENT_CAUSES = ("cycle", "gross_settlement")


class BookType(models.TextChoices):
    ACCOUNT = "account"
    PARTICIPANT = "participant"
    FUND = "fund"
    REGISTRY = "registry"
    BANK = "bank"
    INCOME = "income"
    SUSPENSE = "suspense"
    CLEARING = "clearing"


SECURITIES_BOOK_TYPES = (BookType.ACCOUNT, BookType.REGISTRY)
# The guarantee fund's book is as far below zero as the fund has paid out.
OVERDRAFT_BOOK_TYPES = (BookType.FUND, BookType.BANK, BookType.REGISTRY)
OWN_BOOKS = {
    BookType.FUND: CSD,
    BookType.REGISTRY: REGISTRY,
    BookType.BANK: BANK,
    BookType.INCOME: INCOME,
    BookType.SUSPENSE: SUSPENSE,
    BookType.CLEARING: CLEARING,
}


def open_books(sort: BookType) -> pgtrigger.Trigger:
    """For a table whose every row has a book of this type, under its `code`."""
    return after_insert(
        "open_books",
        f"""
            INSERT INTO ledger_book (code, holds_cash, sort)
            SELECT code, {sort not in SECURITIES_BOOK_TYPES}, '{sort}' FROM added;
            RETURN NULL;
        """,
    )


def admit_assets(query: str) -> pgtrigger.Trigger:
    """`query` gives the code of each asset that the `added` rows name, and whether it is cash."""
    return after_insert(
        "admit_assets",
        f"INSERT INTO ledger_asset (code, is_cash) {query} ON CONFLICT DO NOTHING; RETURN NULL;",
    )


def _new_position(balance: str, locked: str) -> str:
    """Book types are looked up once, here.

    If no book fits the asset, `fits_its_book` refuses it.
    """
    is_cash = f"length(net.asset) = {CURRENCY_LENGTH}"
    # IN reads the assets once a statement, where a join would once a row.
    return f"""
        INSERT (holder, asset, balance, locked, is_cash, sort) VALUES (
            net.holder, net.asset, {balance}, {locked}, {is_cash},
            coalesce(CASE WHEN net.asset IN (SELECT code FROM ledger_asset) THEN (
                SELECT sort FROM ledger_book WHERE code = net.holder AND holds_cash = ({is_cash})
            ) END, 'unknown')
        )
    """


def _move_balances(legs: str) -> str:
    return f"""
        MERGE INTO ledger_position AS position
        USING (
            SELECT holder, asset, sum(change) AS change FROM ({legs}) AS legs
            GROUP BY holder, asset ORDER BY holder, asset
        ) AS net ON position.holder = net.holder AND position.asset = net.asset
        WHEN MATCHED THEN UPDATE SET balance = position.balance + net.change,
            old_deficit = least(position.old_deficit, greatest(0, -position.balance - net.change))
        WHEN NOT MATCHED THEN {_new_position("net.change", "0")};
    """


# The setting by which a transaction says that it writes postings ahead of their entry.
STAGING_SETTING = "qoima.ahead"
LEGS = """
    SELECT entry_id, source AS holder, asset, -quantity AS change FROM added
    UNION ALL SELECT entry_id, destination, asset, quantity FROM added
"""
STAGED_LEGS = """
    SELECT holder COLLATE "C" AS holder, asset COLLATE "C" AS asset, change
    FROM ledger_netahead, unnest(holders, assets, changes) AS leg (holder, asset, change)
    WHERE entry IN (SELECT id FROM added)
"""
MOVE_STAGED_BALANCES = f"""
    IF EXISTS (SELECT FROM ledger_netahead) THEN
        {_move_balances(STAGED_LEGS)}
        DELETE FROM ledger_netahead WHERE entry IN (SELECT id FROM added);
    END IF;
    RETURN NULL;
"""
MOVE_BALANCES = f"""
    IF current_setting('{STAGING_SETTING}', true) = 'on' THEN
        INSERT INTO ledger_netahead (entry, holders, assets, changes)
        SELECT entry_id, array_agg(holder), array_agg(asset), array_agg(change) FROM (
            SELECT entry_id, holder, asset, sum(change) AS change FROM ({LEGS}) AS legs
            GROUP BY entry_id, holder, asset
        ) AS net GROUP BY entry_id;
        RETURN NULL;
    END IF;
    IF EXISTS (
        SELECT FROM (
            SELECT min(id) AS first_id, min(entry_id) AS first, max(entry_id) AS last FROM added
        ) AS used, (SELECT max(id) AS newest FROM ledger_entry) AS entries
        WHERE last > coalesce(newest, 0) OR first < newest AND first <= (
            SELECT entry_id FROM ledger_posting WHERE id < first_id ORDER BY id DESC LIMIT 1
        )
    ) THEN
        RAISE EXCEPTION 'Qoima posts only to the newest entries';
    END IF;
    {_move_balances(LEGS)}
    RETURN NULL;
"""
MOVE_LOCKS = f"""
    MERGE INTO ledger_position AS position
    USING (SELECT holder, asset, sum(change) AS change FROM added GROUP BY holder, asset) AS net
    ON position.holder = net.holder AND position.asset = net.asset
    WHEN MATCHED THEN UPDATE SET locked = position.locked + net.change
    WHEN NOT MATCHED THEN {_new_position("0", "net.change")};
    RETURN NULL;
"""


def _sort_fits(cash: str) -> Q:
    cash_sorts = [sort for sort in BookType.values if sort not in SECURITIES_BOOK_TYPES]
    return Q(sort__in=SECURITIES_BOOK_TYPES, **{cash: False}) | Q(
        sort__in=cash_sorts, **{cash: True}
    )


class Book(models.Model):
    """Where assets can be held. An account and a participant may share a code."""

    code = code_field()
    holds_cash = models.BooleanField()
    sort = models.CharField(max_length=12)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["code", "holds_cash"], name="one_book"),
            models.CheckConstraint(name="book_holds_its_sort", condition=_sort_fits("holds_cash")),
            models.CheckConstraint(
                name="own_books_are_fixed",
                condition=reduce(
                    or_,
                    (Q(sort=sort, code=code) for sort, code in OWN_BOOKS.items()),
                    Q(sort__in=(BookType.ACCOUNT, BookType.PARTICIPANT)),
                ),
            ),
        ]
        triggers = append_only()


class Asset(models.Model):
    """A currency or a security."""

    code = code_field(12, primary_key=True)
    is_cash = models.BooleanField()

    class Meta:
        constraints = [
            models.CheckConstraint(
                name="cash_is_a_currency",
                condition=Q(is_cash=Exact(Length("code"), CURRENCY_LENGTH)),
            )
        ]
        triggers = append_only()


class Position(models.Model):
    """An account's holding of an ISIN, or a participant's cash in a currency."""

    holder = code_field()
    asset = code_field(12)
    balance = models.BigIntegerField()
    locked = models.BigIntegerField()
    is_cash = models.BooleanField()
    sort = models.CharField(max_length=12)
    # What an account was overdrawn by before book types were enforced. It can only decrease.
    old_deficit = models.BigIntegerField(db_default=0)

    class Meta:
        indexes = [models.Index(fields=["asset"], name="of_asset")]
        constraints = [
            models.UniqueConstraint(fields=["holder", "asset"], name="one_position"),
            models.CheckConstraint(
                name="never_overdrawn",
                condition=Q(locked__gte=0, locked__lte=F("balance"))
                | Q(sort__in=OVERDRAFT_BOOK_TYPES, locked=0)
                | Q(balance=-F("old_deficit"), locked=0),
            ),
            models.CheckConstraint(name="fits_its_book", condition=_sort_fits("is_cash")),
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
    """Postings that happen together. Each hash covers the one before."""

    id = models.BigIntegerField(primary_key=True)
    at = models.DateTimeField(db_index=True)
    cause = models.CharField(max_length=40)
    reference = models.CharField(max_length=200, blank=True)
    hash = models.CharField(max_length=64)
    # Who took the step that booked it, and in which upload. Older entries do not say.
    actor = models.CharField(max_length=200, default="", db_default="")
    upload = models.BigIntegerField(null=True)

    class Meta:
        verbose_name_plural = "entries"
        triggers = [*append_only(), after_insert("move_balances_ahead", MOVE_STAGED_BALANCES)]


class StagedNet(models.Model):
    """The net balance changes of staged postings, until their entry is added.

    Empty at every commit.
    """

    entry = models.BigIntegerField()
    holders = ArrayField(models.TextField())
    assets = ArrayField(models.TextField())
    changes = ArrayField(models.BigIntegerField())

    class Meta:
        db_table = "ledger_netahead"
        triggers = [
            only_by_triggers(ANY_WRITE),
            pgtrigger.Trigger(
                name="entry_follows",
                when=pgtrigger.After,
                operation=pgtrigger.Insert,
                timing=pgtrigger.Deferred,
                func="""
                    IF EXISTS (SELECT FROM ledger_netahead) THEN
                        RAISE EXCEPTION 'Qoima keeps no posting without its entry';
                    END IF;
                    RETURN NULL;
                """,
            ),
        ]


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
        triggers = [*append_only(), after_insert("move_balances", MOVE_BALANCES)]


def parent_reference(cause: str, of_entry: str, of_posting: str) -> str:
    """The entry's reference, where a posting's own says too little, as a dividend's account code
    does.
    """
    return "" if cause in SETTLEMENT_CAUSES or of_posting in ("", of_entry) else of_entry


class LockChange(models.Model):
    """Locks part of a balance, or with a negative change frees it."""

    entry = models.ForeignKey(Entry, models.PROTECT, related_name="lock_changes")
    holder = code_field()
    asset = code_field(12)
    change = models.BigIntegerField()
    reason = code_field(200, db_index=True)

    class Meta:
        triggers = [*append_only(), after_insert("move_locks", MOVE_LOCKS)]


class Reservation(models.Model):
    """See `ledger/reservations.py`. A row lasts only while its file is being imported."""

    file = models.BigIntegerField(db_index=True)
    line = models.IntegerField()
    # A position, or a request's subject with no asset.
    holder = code_field()
    asset = code_field(12, blank=True)
    size = models.BigIntegerField()

    class Meta:
        indexes = [models.Index(fields=["asset", "holder"], name="reserved")]
