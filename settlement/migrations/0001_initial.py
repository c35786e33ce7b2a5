import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("depository", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Cycle",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField(db_index=True)),
                ("at", models.DateTimeField()),
                ("kind", models.CharField(max_length=10)),
                ("due", models.IntegerField()),
                ("settled", models.IntegerField()),
                ("value_due_minor", models.DecimalField(decimal_places=0, max_digits=40)),
                ("value_settled_minor", models.DecimalField(decimal_places=0, max_digits=40)),
                ("bound_minor", models.DecimalField(decimal_places=0, max_digits=40)),
                ("one_by_one_minor", models.DecimalField(decimal_places=0, max_digits=40)),
                ("method", models.CharField(max_length=20)),
                ("seconds", models.DecimalField(decimal_places=3, max_digits=10)),
                ("leftover_digest", models.CharField(blank=True, max_length=64)),
            ],
        ),
        migrations.CreateModel(
            name="FundingRecord",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("day", models.DateField(db_index=True)),
                ("participant", models.CharField(db_collation="C", max_length=35)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("need_minor", models.DecimalField(decimal_places=0, max_digits=30)),
                ("shortfall_minor", models.DecimalField(decimal_places=0, max_digits=30)),
            ],
        ),
        migrations.CreateModel(
            name="Obligation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("reference", models.CharField(db_collation="C", max_length=200)),
                ("origin", models.CharField(max_length=20)),
                ("stream", models.CharField(max_length=10)),
                ("seller", models.CharField(db_collation="C", max_length=35)),
                ("buyer", models.CharField(db_collation="C", max_length=35)),
                ("payer", models.CharField(db_collation="C", max_length=35)),
                ("payee", models.CharField(db_collation="C", max_length=35)),
                ("seller_account", models.CharField(blank=True, db_collation="C", max_length=35)),
                ("buyer_account", models.CharField(blank=True, db_collation="C", max_length=35)),
                ("isin", models.CharField(blank=True, db_collation="C", max_length=12)),
                ("quantity", models.BigIntegerField()),
                ("price", models.DecimalField(decimal_places=6, max_digits=20)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField()),
                ("traded_at", models.DateTimeField()),
                ("settlement_date", models.DateField(null=True)),
                (
                    "status",
                    models.CharField(db_default="pending", default="pending", max_length=10),
                ),
                ("held", models.BooleanField(db_default=False, default=False)),
                ("settled_on", models.DateField(null=True)),
                ("settled_in", models.CharField(db_default="", default="", max_length=10)),
                ("digest", models.BigIntegerField(null=True)),
                ("locking", models.SmallIntegerField(db_default=0, default=0)),
            ],
        ),
        migrations.CreateModel(
            name="Total",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("party", models.CharField(db_collation="C", max_length=35)),
                ("settlement_date", models.DateField()),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("stream", models.CharField(max_length=10)),
                ("status", models.CharField(max_length=10)),
                ("count", models.BigIntegerField()),
                ("value_minor", models.DecimalField(decimal_places=0, max_digits=30)),
                ("need_minor", models.DecimalField(decimal_places=0, max_digits=30)),
            ],
        ),
        migrations.CreateModel(
            name="CurrencyAgreement",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("rate", models.DecimalField(decimal_places=6, max_digits=20)),
                ("valid_until", models.DateField()),
                (
                    "agent",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "participant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.participant",
                    ),
                ),
                (
                    "product",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="CurrencyEligibility",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                (
                    "product",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
            ],
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="cycle",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="4457965dadb5d925d4d67ed41a97041f34f78aa2",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_74912",
                    table="settlement_cycle",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="fundingrecord",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="135005afacc6a361e85a1e2d6c45ebcd60c59489",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_60a9b",
                    table="settlement_fundingrecord",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="obligation",
            name="parent",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="children",
                to="settlement.obligation",
            ),
        ),
        migrations.AddField(
            model_name="obligation",
            name="request",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="obligations",
                to="depository.request",
            ),
        ),
        migrations.AddConstraint(
            model_name="total",
            constraint=models.UniqueConstraint(
                fields=("party", "settlement_date", "currency", "stream", "status"),
                name="one_total",
            ),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(fields=["seller"], name="settlement__seller_6057d6_idx"),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(fields=["buyer"], name="settlement__buyer_fee1b8_idx"),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(
                condition=models.Q(("status__in", ("pending", "escalated"))),
                fields=["stream", "settlement_date"],
                name="unsettled_obligations",
            ),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(
                condition=models.Q(("request__isnull", False)),
                fields=["request"],
                name="of_request",
            ),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(
                condition=models.Q(("parent__isnull", False)), fields=["parent"], name="of_parent"
            ),
        ),
        migrations.AddConstraint(
            model_name="obligation",
            constraint=models.UniqueConstraint(fields=("reference",), name="one_obligation"),
        ),
        migrations.AddConstraint(
            model_name="obligation",
            constraint=models.CheckConstraint(
                condition=models.Q(("amount_minor__gte", 0), ("quantity__gte", 0)),
                name="obligation_not_negative",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="efa5d5ffc57581ca7cac041ae53c9ae30889c03e",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_266dc",
                    table="settlement_obligation",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="total_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n        INSERT INTO settlement_total AS total\n            (party, settlement_date, currency, stream, status, count, value_minor, need_minor)\n        SELECT party, settlement_date, currency, stream, status, sum(count), sum(value), sum(need)\n        FROM (\n            SELECT payer, payee, settlement_date, currency, stream, status,\n                sum(sign) AS net_count, sum(sign * amount_minor) AS amount\n            FROM (SELECT *, 1 AS sign FROM added) AS changes WHERE settlement_date IS NOT NULL\n            GROUP BY 1, 2, 3, 4, 5, 6\n        ) AS pairs, LATERAL (\n            VALUES (payer, net_count, amount, amount), (payee, 0, 0, -amount)\n        ) AS sides (party, count, value, need)\n        GROUP BY 1, 2, 3, 4, 5\n        ON CONFLICT (party, settlement_date, currency, stream, status) DO UPDATE SET\n            count = total.count + excluded.count,\n            value_minor = total.value_minor + excluded.value_minor,\n            need_minor = total.need_minor + excluded.need_minor;\n        RETURN NULL;\n    ",
                    hash="faef2a2d36bc8d163d0567de384b03e9acda6e91",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_total_new_f6aec",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="total_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n                    IF EXISTS (SELECT FROM removed WHERE status IN ('settled', 'cancelled')) THEN\n                        RAISE EXCEPTION 'Qoima treats settlement and cancellation as final';\n                    END IF;\n                \n        INSERT INTO settlement_total AS total\n            (party, settlement_date, currency, stream, status, count, value_minor, need_minor)\n        SELECT party, settlement_date, currency, stream, status, sum(count), sum(value), sum(need)\n        FROM (\n            SELECT payer, payee, settlement_date, currency, stream, status,\n                sum(sign) AS net_count, sum(sign * amount_minor) AS amount\n            FROM (SELECT *, 1 AS sign FROM added UNION ALL SELECT *, -1 FROM removed) AS changes WHERE settlement_date IS NOT NULL\n            GROUP BY 1, 2, 3, 4, 5, 6\n        ) AS pairs, LATERAL (\n            VALUES (payer, net_count, amount, amount), (payee, 0, 0, -amount)\n        ) AS sides (party, count, value, need)\n        GROUP BY 1, 2, 3, 4, 5\n        ON CONFLICT (party, settlement_date, currency, stream, status) DO UPDATE SET\n            count = total.count + excluded.count,\n            value_minor = total.value_minor + excluded.value_minor,\n            need_minor = total.need_minor + excluded.need_minor;\n        RETURN NULL;\n    ",
                    hash="4d97e05ad55abfab85147e3208cbb9a19d1812f2",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_total_changed_99ecf",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
    ]
