import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0012_payment_codes"),
        ("settlement", "0006_counterparty_account"),
    ]

    operations = [
        migrations.CreateModel(
            name="Earmark",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("holder", models.CharField(db_collation="C", max_length=35)),
                ("currency", models.CharField(db_collation="C", max_length=3)),
                ("amount_minor", models.BigIntegerField(default=0)),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("amount_minor__gt", 0)),
                        fields=["holder"],
                        name="earmarked",
                    )
                ],
            },
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="earmark",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="78d5b78356c1d33562861a33389de286fffc5104",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_4ac63",
                    table="settlement_earmark",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="earmark",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="b24cc16d89cd8554403497d210c944179d615e78",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_2605a",
                    table="settlement_earmark",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.AddField(
            model_name="obligation",
            name="earmark",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.earmark",
            ),
        ),
        migrations.AddIndex(
            model_name="obligation",
            index=models.Index(
                condition=models.Q(("earmark__isnull", False), ("status", "pending")),
                fields=["earmark"],
                name="of_earmark",
            ),
        ),
    ]
