"""The model comes from `operations`, and its table stays as it is."""

import django.db.models.deletion
import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0030_accounts_opened_on"),
        ("operations", "0003_moving_accounts"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.CreateModel(
                    name="MovingAccount",
                    fields=[
                        (
                            "id",
                            models.BigAutoField(
                                auto_created=True,
                                primary_key=True,
                                serialize=False,
                                verbose_name="ID",
                            ),
                        ),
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
                            "request",
                            models.ForeignKey(
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="+",
                                to="depository.request",
                            ),
                        ),
                        (
                            "successor",
                            models.ForeignKey(
                                db_index=False,
                                null=True,
                                on_delete=django.db.models.deletion.PROTECT,
                                related_name="+",
                                to="depository.account",
                            ),
                        ),
                    ],
                    options={"db_table": "operations_movingaccount"},
                ),
                pgtrigger.migrations.AddTrigger(
                    model_name="movingaccount",
                    trigger=pgtrigger.compiler.Trigger(
                        name="only_in_operations",
                        sql=pgtrigger.compiler.UpsertTriggerSql(
                            func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                            hash="d11fceddd94e1117f51d9ced4966d96e63155231",
                            level="STATEMENT",
                            operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                            pgid="pgtrigger_only_in_operations_ff4b0",
                            table="operations_movingaccount",
                            when="BEFORE",
                        ),
                    ),
                ),
                pgtrigger.migrations.AddTrigger(
                    model_name="movingaccount",
                    trigger=pgtrigger.compiler.Trigger(
                        name="never_deleted",
                        sql=pgtrigger.compiler.UpsertTriggerSql(
                            func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                            hash="fee3484e0fa586a3d37784e1a9e9155b4bef7f19",
                            level="STATEMENT",
                            operation="DELETE OR TRUNCATE",
                            pgid="pgtrigger_never_deleted_ced73",
                            table="operations_movingaccount",
                            when="BEFORE",
                        ),
                    ),
                ),
            ]
        )
    ]
