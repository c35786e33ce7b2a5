"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("core", "0010_prepare_to_move_models"), ("ledger", "0008_reservations")]

    operations = [
        pgtrigger.migrations.RemoveTrigger("netahead", "kept_by_triggers"),
        pgtrigger.migrations.RemoveTrigger("netahead", "entry_follows"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("NetAhead", "ledger_netahead"),
                migrations.RenameModel("NetAhead", "StagedNet"),
            ]
        ),
    ]
