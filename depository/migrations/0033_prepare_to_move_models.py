"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0010_prepare_to_move_models"),
        ("depository", "0032_guards_of_moving_accounts"),
    ]

    operations = [
        pgtrigger.migrations.RemoveTrigger("bankaccount", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("bankaccount", "seal_new"),
        pgtrigger.migrations.RemoveTrigger("bankaccount", "seal_changed"),
        pgtrigger.migrations.RemoveTrigger("bankaccount", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("charge", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("charge", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("fee", "append_only"),
        pgtrigger.migrations.RemoveTrigger("invoice", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("invoice", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("entitlement", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("withdrawal", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("withdrawal", "seal_new"),
        pgtrigger.migrations.RemoveTrigger("withdrawal", "seal_changed"),
        pgtrigger.migrations.RemoveTrigger("withdrawal", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("withdrawal", "frozen"),
        pgtrigger.migrations.RemoveTrigger("distribution", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("distribution", "seal_new"),
        pgtrigger.migrations.RemoveTrigger("distribution", "seal_changed"),
        pgtrigger.migrations.RemoveTrigger("distribution", "never_deleted"),
        pgtrigger.migrations.RemoveTrigger("distribution", "frozen"),
        pgtrigger.migrations.RemoveTrigger("wait", "only_in_operations"),
        pgtrigger.migrations.RemoveTrigger("woken", "only_in_operations"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("Setback", "depository_setback"),
                migrations.RenameModel("Setback", "DeliveryFailure"),
                migrations.AlterModelTable("Wait", "depository_wait"),
                migrations.RenameModel("Wait", "QueueTicket"),
                migrations.AlterModelTable("Woken", "depository_woken"),
                migrations.RenameModel("Woken", "BacklogTicket"),
            ]
        ),
    ]
