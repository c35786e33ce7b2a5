"""An order's earmark takes in its securities. The timetable locks them before the next cycle."""

import django.db.models.deletion
from django.db import migrations, models

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);
    UPDATE settlement_earmark AS earmark SET account = account_id, isin = replacement.isin
    FROM fails_marketorder AS placed
    JOIN settlement_obligation AS replacement ON replacement.id = replacement_id
    WHERE earmark.id = placed.earmark_id;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("fails", "0008_quotes_and_cover"),
        ("settlement", "0011_earmarks_and_nominal"),
    ]

    operations = [
        migrations.AddField(
            model_name="advance",
            name="earmark",
            field=models.OneToOneField(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.earmark",
            ),
        ),
        migrations.AddField(
            model_name="fill",
            name="skipped",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="fill",
            name="slices",
            field=models.BigIntegerField(db_default=1, default=1),
        ),
        migrations.AddField(
            model_name="fill",
            name="taken",
            field=models.BigIntegerField(db_default=1, default=1),
        ),
        migrations.AlterField(
            model_name="fill",
            name="trade",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.obligation",
            ),
        ),
        migrations.AlterField(
            model_name="marketorder",
            name="earmark",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="settlement.earmark",
            ),
        ),
        migrations.AddConstraint(
            model_name="fill",
            constraint=models.UniqueConstraint(fields=("trade", "skipped"), name="filled_once"),
        ),
        migrations.RunSQL(CARRY_OVER),
    ]
