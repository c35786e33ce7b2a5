"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0024_prepare_to_move_models"),
    ]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.RemoveField(
                    model_name="bankentry",
                    name="request",
                ),
                migrations.RemoveField(
                    model_name="bankentry",
                    name="reversed_by",
                ),
                migrations.RemoveField(
                    model_name="bankline",
                    name="entry",
                ),
                migrations.RemoveField(
                    model_name="breakremark",
                    name="reconciliation",
                ),
                migrations.RemoveField(
                    model_name="breakremark",
                    name="request",
                ),
                migrations.DeleteModel(
                    name="NomineeAccount",
                ),
                migrations.RemoveField(
                    model_name="paymentorder",
                    name="withdrawal",
                ),
                migrations.DeleteModel(
                    name="BankEntry",
                ),
                migrations.DeleteModel(
                    name="BankLine",
                ),
                migrations.DeleteModel(
                    name="Reconciliation",
                ),
                migrations.DeleteModel(
                    name="BreakRemark",
                ),
                migrations.DeleteModel(
                    name="PaymentOrder",
                ),
            ]
        ),
    ]
