import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("repo", "0001_initial"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="compensationpayment",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="ea04848ae8f3be0f394c4f22b0eda8ca39f6b34d",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_fe6f2",
                    table="repo_compensationpayment",
                    when="BEFORE",
                ),
            ),
        ),
    ]
