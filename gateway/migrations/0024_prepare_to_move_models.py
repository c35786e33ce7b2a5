"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("core", "0010_prepare_to_move_models"), ("gateway", "0023_stated_encoding")]

    operations = [
        pgtrigger.migrations.RemoveTrigger("nomineeaccount", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("nomineeaccount", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("nomineeaccount", "seal_new"),
        pgtrigger.migrations.RemoveTrigger("nomineeaccount", "seal_changed"),
        pgtrigger.migrations.RemoveTrigger("reconciliation", "append_only"),
        pgtrigger.migrations.RemoveTrigger("bankentry", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("bankentry", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("paymentorder", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("paymentorder", "frozen"),
        pgtrigger.migrations.RemoveTrigger("bankline", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("bankline", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("breakremark", "append_only"),
        pgtrigger.migrations.RemoveTrigger("breakremark", "only_in_operations"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("Bookmark", "gateway_bookmark"),
                migrations.RenameModel("Bookmark", "DispatchCursor"),
                migrations.AlterModelTable("TakenRow", "gateway_takenrow"),
                migrations.RenameModel("TakenRow", "ImportedRow"),
            ]
        ),
    ]
