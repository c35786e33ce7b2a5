"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("billing", "0003_billing_periods"),
        ("core", "0009_checksums_and_intakes"),
        ("depository", "0032_guards_of_moving_accounts"),
        ("fails", "0011_additions"),
        ("futures", "0004_debts"),
        ("gateway", "0023_stated_encoding"),
        ("ledger", "0008_reservations"),
        ("operations", "0008_moving_accounts_in_depository"),
        ("repo", "0010_orders_that_are_matching"),
        ("settlement", "0014_agency_debts"),
    ]

    operations = [
        pgtrigger.migrations.RemoveTrigger("seal", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("seal", "kept_by_triggers"),
        pgtrigger.migrations.RemoveTrigger("seal", "link_seals"),
        pgtrigger.migrations.RemoveTrigger("intake", "append_only"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("Seal", "core_seal"),
                migrations.RenameModel("Seal", "ChainLink"),
                migrations.AlterModelTable("Intake", "core_intake"),
                migrations.RenameModel("Intake", "BulkOrigin"),
            ]
        ),
    ]
