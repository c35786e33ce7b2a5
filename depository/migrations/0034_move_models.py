"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0033_prepare_to_move_models"),
        ("fails", "0013_move_models"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.RemoveField(
                    model_name="bankaccount",
                    name="participant",
                ),
                migrations.RemoveField(
                    model_name="charge",
                    name="invoice",
                ),
                migrations.RemoveField(
                    model_name="charge",
                    name="participant",
                ),
                migrations.RemoveField(
                    model_name="distribution",
                    name="product",
                ),
                migrations.RemoveField(
                    model_name="distribution",
                    name="request",
                ),
                migrations.RemoveField(
                    model_name="entitlement",
                    name="account",
                ),
                migrations.RemoveField(
                    model_name="entitlement",
                    name="distribution",
                ),
                migrations.DeleteModel(
                    name="Fee",
                ),
                migrations.RemoveField(
                    model_name="invoice",
                    name="participant",
                ),
                migrations.RemoveField(
                    model_name="withdrawal",
                    name="participant",
                ),
                migrations.RemoveField(
                    model_name="withdrawal",
                    name="request",
                ),
                migrations.DeleteModel(
                    name="BankAccount",
                ),
                migrations.DeleteModel(
                    name="Charge",
                ),
                migrations.DeleteModel(
                    name="Distribution",
                ),
                migrations.DeleteModel(
                    name="Entitlement",
                ),
                migrations.DeleteModel(
                    name="Invoice",
                ),
                migrations.DeleteModel(
                    name="Withdrawal",
                ),
            ]
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="backlogticket",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="1a969b1899927603ec958d6d50cf034a97503dda",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_dbd9b",
                    table="depository_woken",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="queueticket",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="3c323d3ed3a0142cd58b78f54674586e53dee2e6",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_154cc",
                    table="depository_wait",
                    when="BEFORE",
                ),
            ),
        ),
    ]
