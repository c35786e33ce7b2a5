"""A trigger is named after its app and model, so it is made anew when those change."""

from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0010_prepare_to_move_models"),
        ("operations", "0008_moving_accounts_in_depository"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.AlterModelTable("Warned", "operations_warned"),
                migrations.RenameModel("Warned", "WarningRound"),
                migrations.AlterModelTable("KeyPrint", "operations_keyprint"),
                migrations.RenameModel("KeyPrint", "KeyFingerprint"),
                migrations.AlterModelTable("Need", "operations_need"),
                migrations.RenameModel("Need", "ForecastNeed"),
                migrations.AlterModelTable("Risk", "operations_risk"),
                migrations.RenameModel("Risk", "ForecastRisk"),
            ]
        )
    ]
