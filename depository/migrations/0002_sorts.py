import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations, models

ENTER_THE_REGISTER = """
    INSERT INTO ledger_book (code, holds_cash, sort)
        SELECT code, true, 'participant' FROM depository_participant
        UNION ALL SELECT code, false, 'account' FROM depository_account
        ON CONFLICT DO NOTHING;
    INSERT INTO ledger_asset (code, is_cash)
        SELECT isin, false FROM depository_product
        UNION SELECT currency, true FROM depository_product
        UNION SELECT string_to_table(upper(value), ' '), true FROM core_parametervalue
            WHERE name = 'settlement_currencies'
        ON CONFLICT DO NOTHING;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0002_sorts"),
        ("depository", "0001_initial"),
    ]

    operations = [
        migrations.RunSQL(ENTER_THE_REGISTER),
        migrations.AddField(
            model_name="participant",
            name="bic",
            field=models.CharField(blank=True, max_length=11),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="account",
            trigger=pgtrigger.compiler.Trigger(
                name="open_books",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO ledger_book (code, holds_cash, sort)\n            SELECT code, False, 'account' FROM added;\n            RETURN NULL;\n        ",
                    hash="e32c6dfc8f5694c6be0fd880e2f4931d4ca8f5fa",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_open_books_350bc",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_account",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="participant",
            trigger=pgtrigger.compiler.Trigger(
                name="open_books",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO ledger_book (code, holds_cash, sort)\n            SELECT code, True, 'participant' FROM added;\n            RETURN NULL;\n        ",
                    hash="e19d2dc53f088134702ce5c390356e853f1c4f82",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_open_books_71386",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_participant",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="product",
            trigger=pgtrigger.compiler.Trigger(
                name="admit_assets",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="INSERT INTO ledger_asset (code, is_cash) SELECT isin, false FROM added UNION SELECT currency, true FROM added ON CONFLICT DO NOTHING; RETURN NULL;",
                    hash="4c59e76b1628b17e6304bae366d141631a9af557",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_admit_assets_6d16c",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_product",
                    when="AFTER",
                ),
            ),
        ),
    ]
