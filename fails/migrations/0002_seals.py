import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("fails", "0001_initial"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="dailyguarantee",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="766469fe9ab644f9c90e9b1bad417ca0c012df91",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_225ec",
                    table="fails_dailyguarantee",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="event",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="24b9c967c0b62459c76144db63c6a87b4e00eb55",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_b7c7a",
                    table="fails_event",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="fail",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="59172536cd7d0b6ec90d32050d3f4141b90cdc07",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_10387",
                    table="fails_fail",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="marketorder",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="99b1c01cf6741c0d6d3a11994c5b0dfd3c980c75",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_57023",
                    table="fails_marketorder",
                    when="BEFORE",
                ),
            ),
        ),
    ]
