"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("core", "0010_prepare_to_move_models"), ("fails", "0011_additions")]

    operations = [
        pgtrigger.migrations.RemoveTrigger("event", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("addition", "only_in_operations"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("Event", "fails_event"),
                migrations.RenameModel("Event", "GuaranteeEvent"),
                migrations.AlterModelTable("Addition", "fails_addition"),
                migrations.RenameModel("Addition", "BrokerTopUp"),
            ]
        ),
    ]
