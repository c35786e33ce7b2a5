import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0016_mail_choices"),
        ("gateway", "0011_mt_messages"),
    ]

    operations = [
        migrations.AddField(
            model_name="previewedrow",
            name="hold",
            field=models.CharField(db_default="", default="", max_length=12),
        ),
        migrations.AddField(
            model_name="previewedrow",
            name="shortfall",
            field=models.JSONField(null=True),
        ),
        migrations.AddField(
            model_name="upload",
            name="due_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.CreateModel(
            name="TakenRow",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("line", models.IntegerField()),
                (
                    "request",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="depository.request",
                    ),
                ),
                (
                    "upload",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="rows",
                        to="gateway.upload",
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["upload", "line"], name="rows_of_a_file")],
            },
        ),
    ]
