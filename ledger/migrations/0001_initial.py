import django.db.models.deletion
import django.db.models.functions.text
import django.db.models.lookups
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Entry",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("at", models.DateTimeField(db_index=True)),
                ("cause", models.CharField(max_length=40)),
                ("reference", models.CharField(blank=True, max_length=200)),
                ("hash", models.CharField(max_length=64)),
            ],
            options={
                "verbose_name_plural": "entries",
            },
        ),
        migrations.CreateModel(
            name="LockChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("change", models.BigIntegerField()),
                ("reason", models.CharField(db_collation="C", db_index=True, max_length=200)),
            ],
        ),
        migrations.CreateModel(
            name="Position",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("balance", models.BigIntegerField()),
                ("locked", models.BigIntegerField()),
                (
                    "is_cash",
                    models.GeneratedField(
                        db_persist=True,
                        expression=django.db.models.lookups.Exact(
                            django.db.models.functions.text.Length("asset"), 3
                        ),
                        output_field=models.BooleanField(),
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Posting",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("source", models.CharField(db_collation="C", max_length=35)),
                ("destination", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("quantity", models.BigIntegerField()),
                ("reference", models.CharField(blank=True, db_collation="C", max_length=200)),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="entry",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="e04fbb0025ac4ca1dce350b8a83eec6e0ce030a3",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_af900",
                    table="ledger_entry",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="lockchange",
            name="entry",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="lock_changes",
                to="ledger.entry",
            ),
        ),
        # A cycle can move every balance. With room beside each row, no index has to be touched.
        migrations.RunSQL(
            "ALTER TABLE ledger_position SET (fillfactor = 45)", migrations.RunSQL.noop
        ),
        migrations.AddIndex(
            model_name="position", index=models.Index(fields=["asset"], name="of_asset")
        ),
        migrations.AddConstraint(
            model_name="position",
            constraint=models.UniqueConstraint(fields=("holder", "asset"), name="one_position"),
        ),
        migrations.AddConstraint(
            model_name="position",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("locked__gte", 0), ("locked__lte", models.F("balance"))),
                    models.Q(("holder__in", ("@REGISTRY", "@BANK", "CSD")), ("locked", 0)),
                    _connector="OR",
                ),
                name="never_overdrawn",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="position",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="8ae0daab6d596f40fb5800cbcaad541df83fa4a6",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_f09a0",
                    table="ledger_position",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="position",
            trigger=pgtrigger.compiler.Trigger(
                name="moved_by_the_journal",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n                    IF pg_trigger_depth() < 2 THEN\n                        RAISE EXCEPTION 'Qoima moves a balance only by a posting';\n                    END IF;\n                    RETURN NULL;\n                ",
                    hash="6a8b88d8b54d0861113c50a9d6a9f23a5c9da6e0",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE",
                    pgid="pgtrigger_moved_by_the_journal_fd3a1",
                    table="ledger_position",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="posting",
            name="entry",
            field=models.ForeignKey(
                db_constraint=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="postings",
                to="ledger.entry",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="lockchange",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="3907c08af5796ee2138f3100bcc01a6a81466017",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_df41f",
                    table="ledger_lockchange",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="lockchange",
            trigger=pgtrigger.compiler.Trigger(
                name="move_locks",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    MERGE INTO ledger_position AS position\n    USING (SELECT holder, asset, sum(change) AS change FROM added GROUP BY holder, asset) AS net\n    ON position.holder = net.holder AND position.asset = net.asset\n    WHEN MATCHED THEN UPDATE SET locked = position.locked + net.change\n    WHEN NOT MATCHED THEN INSERT (holder, asset, balance, locked)\n        VALUES (net.holder, net.asset, 0, net.change);\n    RETURN NULL;\n",
                    hash="796b714e1bc849d362eeab3028b0c83fb181165c",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_move_locks_d687a",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="ledger_lockchange",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="posting",
            index=models.Index(fields=["source"], name="ledger_post_source_69c90f_idx"),
        ),
        migrations.AddIndex(
            model_name="posting",
            index=models.Index(fields=["destination"], name="ledger_post_destina_8a5a9b_idx"),
        ),
        migrations.AddConstraint(
            model_name="posting",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("quantity__gt", 0),
                    models.Q(("source", models.F("destination")), _negated=True),
                ),
                name="posting_moves_something",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="posting",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="edbc900f9e6063f71346ea4cd40d2c7e83311faa",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_f2ff5",
                    table="ledger_posting",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="posting",
            trigger=pgtrigger.compiler.Trigger(
                name="move_balances",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF EXISTS (\n        SELECT FROM (SELECT DISTINCT entry_id FROM added) AS used\n        WHERE entry_id IS DISTINCT FROM (SELECT max(id) FROM ledger_entry)\n    ) THEN\n        RAISE EXCEPTION 'Qoima posts only to the newest entry';\n    END IF;\n    MERGE INTO ledger_position AS position\n    USING (\n        SELECT holder, asset, sum(change) AS change FROM (\n            SELECT source AS holder, asset, -quantity AS change FROM added\n            UNION ALL SELECT destination, asset, quantity FROM added\n        ) AS legs GROUP BY holder, asset\n    ) AS net ON position.holder = net.holder AND position.asset = net.asset\n    WHEN MATCHED THEN UPDATE SET balance = position.balance + net.change\n    WHEN NOT MATCHED THEN INSERT (holder, asset, balance, locked)\n        VALUES (net.holder, net.asset, net.change, 0);\n    RETURN NULL;\n",
                    hash="495eb4464a7d1868f743860669eb8b832f727034",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_move_balances_ea3c0",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="ledger_posting",
                    when="AFTER",
                ),
            ),
        ),
    ]
