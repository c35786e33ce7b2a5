import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("billing", "0001_initial"),
        ("settlement", "0002_seals"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM added WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee)\n            SELECT * FROM (\n    SELECT 'obligation:' || id,\n        CASE WHEN status = 'escalated' THEN 'escalated_purchase' ELSE 'agents_payment' END,\n        payer, payee, reference, currency, amount_minor, settlement_date\n    FROM owing\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="85250bcaa5bf295985ea57d9c46bba5e4cb8e906",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_owe_new_7ccff",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="obligation",
            trigger=pgtrigger.compiler.Trigger(
                name="owe_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            IF EXISTS (SELECT FROM removed WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee) THEN\n                EXECUTE $debts$ DELETE FROM billing_debt WHERE source IN (SELECT source FROM (\n            WITH owing AS (SELECT * FROM removed WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee)\n            SELECT * FROM (\n    SELECT 'obligation:' || id,\n        CASE WHEN status = 'escalated' THEN 'escalated_purchase' ELSE 'agents_payment' END,\n        payer, payee, reference, currency, amount_minor, settlement_date\n    FROM owing\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n        ) AS gone) $debts$;\n            END IF;\n         \n            IF EXISTS (SELECT FROM added WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee) THEN\n                EXECUTE $debts$ INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor, due_date) \n            WITH owing AS (SELECT * FROM added WHERE (status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL AND quantity = 0 AND (\n    origin = 'conversion_out' AND NOT held OR origin = 'other' AND reference ~ '/refund(~[0-9]+)?$'\n)) AND amount_minor > 0 AND payer <> payee)\n            SELECT * FROM (\n    SELECT 'obligation:' || id,\n        CASE WHEN status = 'escalated' THEN 'escalated_purchase' ELSE 'agents_payment' END,\n        payer, payee, reference, currency, amount_minor, settlement_date\n    FROM owing\n    ) AS debts (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)\n         $debts$;\n            END IF;\n         RETURN NULL;",
                    hash="5def76bb55f87796c4896c40b42e1a998ff0e0d0",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_owe_changed_959e0",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="settlement_obligation",
                    when="AFTER",
                ),
            ),
        ),
        # Touching a row has its trigger enter its debt.
        migrations.RunSQL(
            [
                "SELECT set_config('qoima.operation', 'on', true)",
                """
                UPDATE settlement_obligation SET held = held
                WHERE status = 'escalated' OR status = 'pending' AND parent_id IS NOT NULL
                """,
            ]
        ),
    ]
