import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0012_payment_codes"),
        ("repo", "0005_payments_of_repos"),
    ]

    operations = [
        migrations.CreateModel(
            name="Order",
            fields=[
                (
                    "request",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="depository.request",
                    ),
                ),
                ("status", models.CharField(max_length=20)),
                ("market", models.CharField(max_length=10)),
                ("term_days", models.IntegerField()),
                ("borrows", models.BooleanField()),
                ("participant", models.CharField(db_collation="C", max_length=35)),
                ("rate", models.DecimalField(decimal_places=6, max_digits=30)),
                ("size", models.BigIntegerField()),
                ("unfilled", models.BigIntegerField()),
                ("rank", models.DecimalField(decimal_places=6, max_digits=30)),
                ("day", models.DateField()),
                ("placed_at", models.DateTimeField()),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("asset", models.CharField(db_collation="C", max_length=12)),
                ("needs", models.BigIntegerField()),
                (
                    "account",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.account",
                    ),
                ),
                (
                    "product",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="OrderFill",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("at", models.DateTimeField()),
                ("day", models.DateField()),
                ("market", models.CharField(max_length=10)),
                ("term_days", models.IntegerField()),
                ("rate", models.DecimalField(decimal_places=6, max_digits=30)),
                ("amount_minor", models.BigIntegerField()),
                (
                    "borrower",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="repo.order",
                    ),
                ),
                (
                    "lender",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="repo.order",
                    ),
                ),
                (
                    "product",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.product",
                    ),
                ),
                (
                    "repo",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.request",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="order",
            index=models.Index(
                condition=models.Q(("status", "pending")),
                fields=[
                    "product",
                    "market",
                    "term_days",
                    "borrows",
                    "rank",
                    "placed_at",
                    "request",
                ],
                name="order_book",
            ),
        ),
        migrations.AddIndex(
            model_name="order",
            index=models.Index(
                condition=models.Q(("status", "pending")),
                fields=["holder", "asset"],
                include=("needs",),
                name="order_cover",
            ),
        ),
        migrations.AddConstraint(
            model_name="order",
            constraint=models.CheckConstraint(
                condition=models.Q(("size__gt", 0), ("unfilled__range", (0, models.F("size")))),
                name="order_adds_up",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="order",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="d75f73358bbf7d5ed06ec4915ef2f50d2287bb0e",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_3614b",
                    table="repo_order",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="order",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="5775caaa7728a04664349f61313f49dfdcbfeb67",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_1b95f",
                    table="repo_order",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="order",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.market IS DISTINCT FROM NEW.market OR OLD.product_id IS DISTINCT FROM NEW.product_id OR OLD.term_days IS DISTINCT FROM NEW.term_days OR OLD.borrows IS DISTINCT FROM NEW.borrows OR OLD.account_id IS DISTINCT FROM NEW.account_id OR OLD.rate IS DISTINCT FROM NEW.rate)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="c43ffa5c6508f4124c916e285b261e77a3ef28da",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_9a677",
                    table="repo_order",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="orderfill",
            index=models.Index(
                fields=["product", "market", "term_days", "day"], name="fills_of_book"
            ),
        ),
        migrations.AddIndex(
            model_name="orderfill",
            index=models.Index(fields=["day"], name="fills_of_day"),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="orderfill",
            trigger=pgtrigger.compiler.Trigger(
                name="append_only",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="c8d8f37a9ac3515c5a0b87ed23ece1935dec44e0",
                    level="STATEMENT",
                    operation="UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_append_only_17474",
                    table="repo_orderfill",
                    when="BEFORE",
                ),
            ),
        ),
    ]
