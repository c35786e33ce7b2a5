import django.db.models.expressions
import django.db.models.functions.text
import django.db.models.lookups
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models

SORT_WHAT_IS_THERE = """
    INSERT INTO ledger_book (code, holds_cash, sort) VALUES
        ('CSD', true, 'fund'), ('@REGISTRY', false, 'registry'), ('@BANK', true, 'bank'),
        ('@INCOME', true, 'income'), ('@SUSPENSE', true, 'suspense'),
        ('@CLEARING', true, 'clearing');
    INSERT INTO ledger_asset (code, is_cash)
        SELECT string_to_table('KZT USD EUR RUB CNY GBP CHF AED HKD JPY', ' '), true
        UNION SELECT asset, is_cash FROM ledger_position;
    ALTER TABLE ledger_position DISABLE TRIGGER USER;
    UPDATE ledger_position SET sort = coalesce(
        (SELECT sort FROM ledger_book WHERE code = holder AND holds_cash = is_cash),
        CASE WHEN is_cash THEN 'participant' ELSE 'account' END
    );
    UPDATE ledger_position SET old_deficit = -balance WHERE sort = 'account' AND balance < 0;
    ALTER TABLE ledger_position ENABLE TRIGGER USER;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("ledger", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Asset",
            fields=[
                (
                    "code",
                    models.CharField(
                        db_collation="C", max_length=12, primary_key=True, serialize=False
                    ),
                ),
                ("is_cash", models.BooleanField()),
            ],
        ),
        migrations.CreateModel(
            name="Book",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("code", models.CharField(db_collation="C", max_length=35)),
                ("holds_cash", models.BooleanField()),
                ("sort", models.CharField(max_length=12)),
            ],
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="lockchange",
            name="move_locks",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="posting",
            name="move_balances",
        ),
        migrations.RemoveConstraint(
            model_name="position",
            name="never_overdrawn",
        ),
        migrations.AddField(
            model_name="position",
            name="old_deficit",
            field=models.BigIntegerField(db_default=0),
        ),
        migrations.AddField(
            model_name="position",
            name="sort",
            field=models.CharField(default="", max_length=12),
            preserve_default=False,
        ),
        migrations.RunSQL(
            "ALTER TABLE ledger_position ALTER is_cash DROP EXPRESSION, ALTER is_cash SET NOT NULL",
            state_operations=[
                migrations.AlterField(
                    model_name="position",
                    name="is_cash",
                    field=models.BooleanField(),
                )
            ],
        ),
        migrations.RunSQL(SORT_WHAT_IS_THERE),
        pgtrigger.migrations.AddTrigger(
            model_name="lockchange",
            trigger=pgtrigger.compiler.Trigger(
                name="move_locks",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    MERGE INTO ledger_position AS position\n    USING (SELECT holder, asset, sum(change) AS change FROM added GROUP BY holder, asset) AS net\n    ON position.holder = net.holder AND position.asset = net.asset\n    WHEN MATCHED THEN UPDATE SET locked = position.locked + net.change\n    WHEN NOT MATCHED THEN \n        INSERT (holder, asset, balance, locked, is_cash, sort) VALUES (\n            net.holder, net.asset, 0, net.change,\n            EXISTS (SELECT FROM ledger_asset WHERE code = net.asset AND is_cash),\n            coalesce((\n                SELECT sort FROM ledger_book JOIN ledger_asset ON holds_cash = is_cash\n                WHERE ledger_book.code = net.holder AND ledger_asset.code = net.asset\n            ), 'unknown')\n        )\n    ;\n    RETURN NULL;\n",
                    hash="28c2a842b2b0cfcae5a1063d3c50c93567937ce5",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_move_locks_d687a",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="ledger_lockchange",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="posting",
            trigger=pgtrigger.compiler.Trigger(
                name="move_balances",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF EXISTS (\n        SELECT FROM (SELECT DISTINCT entry_id FROM added) AS used\n        WHERE entry_id IS DISTINCT FROM (SELECT max(id) FROM ledger_entry)\n    ) THEN\n        RAISE EXCEPTION 'Qoima posts only to the newest entry';\n    END IF;\n    MERGE INTO ledger_position AS position\n    USING (\n        SELECT holder, asset, sum(change) AS change FROM (\n            SELECT source AS holder, asset, -quantity AS change FROM added\n            UNION ALL SELECT destination, asset, quantity FROM added\n        ) AS legs GROUP BY holder, asset\n    ) AS net ON position.holder = net.holder AND position.asset = net.asset\n    WHEN MATCHED THEN UPDATE SET balance = position.balance + net.change,\n        old_deficit = least(position.old_deficit, greatest(0, -position.balance - net.change))\n    WHEN NOT MATCHED THEN \n        INSERT (holder, asset, balance, locked, is_cash, sort) VALUES (\n            net.holder, net.asset, net.change, 0,\n            EXISTS (SELECT FROM ledger_asset WHERE code = net.asset AND is_cash),\n            coalesce((\n                SELECT sort FROM ledger_book JOIN ledger_asset ON holds_cash = is_cash\n                WHERE ledger_book.code = net.holder AND ledger_asset.code = net.asset\n            ), 'unknown')\n        )\n    ;\n    RETURN NULL;\n",
                    hash="22d074bad7e56c52262e750961770e932e67f299",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_move_balances_ea3c0",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="ledger_posting",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="position",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("locked__gte", 0), ("locked__lte", models.F("balance"))),
                    models.Q(("locked", 0), ("sort__in", ("fund", "bank", "registry"))),
                    models.Q(
                        (
                            "balance",
                            django.db.models.expressions.CombinedExpression(
                                models.F("old_deficit"), "*", models.Value(-1)
                            ),
                        ),
                        ("locked", 0),
                    ),
                    _connector="OR",
                ),
                name="never_overdrawn",
            ),
        ),
        migrations.AddConstraint(
            model_name="position",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("is_cash", False), ("sort__in", ("account", "registry"))),
                    models.Q(
                        ("is_cash", True),
                        (
                            "sort__in",
                            ["participant", "fund", "bank", "income", "suspense", "clearing"],
                        ),
                    ),
                    _connector="OR",
                ),
                name="fits_its_book",
            ),
        ),
        migrations.AddConstraint(
            model_name="asset",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    (
                        "is_cash",
                        django.db.models.lookups.Exact(
                            django.db.models.functions.text.Length("code"), 3
                        ),
                    )
                ),
                name="cash_is_a_currency",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="asset",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="d8e9b0bd131f6c2f17c0802861cc5133ef8e2a45",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_005c9",
                    table="ledger_asset",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="book",
            constraint=models.UniqueConstraint(fields=("code", "holds_cash"), name="one_book"),
        ),
        migrations.AddConstraint(
            model_name="book",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("holds_cash", False), ("sort__in", ("account", "registry"))),
                    models.Q(
                        ("holds_cash", True),
                        (
                            "sort__in",
                            ["participant", "fund", "bank", "income", "suspense", "clearing"],
                        ),
                    ),
                    _connector="OR",
                ),
                name="book_holds_its_sort",
            ),
        ),
        migrations.AddConstraint(
            model_name="book",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("sort__in", ("account", "participant")),
                    models.Q(("code", "CSD"), ("sort", "fund")),
                    models.Q(("code", "@REGISTRY"), ("sort", "registry")),
                    models.Q(("code", "@BANK"), ("sort", "bank")),
                    models.Q(("code", "@INCOME"), ("sort", "income")),
                    models.Q(("code", "@SUSPENSE"), ("sort", "suspense")),
                    models.Q(("code", "@CLEARING"), ("sort", "clearing")),
                    _connector="OR",
                ),
                name="own_books_are_fixed",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="book",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="8715d6809e357e833cfaa587ad9ac906309b865a",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_098fe",
                    table="ledger_book",
                    when="BEFORE",
                ),
            ),
        ),
    ]
