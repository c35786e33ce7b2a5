import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0011_nominal"),
        ("settlement", "0005_carry_instructions_over"),
    ]

    operations = [
        migrations.AddField(
            model_name="settlementinstruction",
            name="counterparty_account",
            field=models.ForeignKey(
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="depository.account",
            ),
        ),
    ]
