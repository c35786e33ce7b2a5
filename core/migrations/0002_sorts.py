import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0001_initial"),
        ("ledger", "0002_sorts"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="parametervalue",
            trigger=pgtrigger.compiler.Trigger(
                name="admit_assets",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="INSERT INTO ledger_asset (code, is_cash) SELECT string_to_table(upper(value), ' '), true FROM added WHERE name = 'settlement_currencies' ON CONFLICT DO NOTHING; RETURN NULL;",
                    hash="3d720dbc2ba3b1772dfacf9eca808f8d51afb6bb",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_admit_assets_f8bb8",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="core_parametervalue",
                    when="AFTER",
                ),
            ),
        ),
    ]
