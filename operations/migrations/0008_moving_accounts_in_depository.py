from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0031_moving_accounts"),
        ("operations", "0007_lost_receipts"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[migrations.DeleteModel(name="MovingAccount")]
        ),
    ]
