from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("gateway", "0026_carry_files_over"),
    ]

    operations = [
        migrations.AlterField(
            model_name="upload",
            name="status",
            field=models.CharField(
                choices=[
                    ("checking", "Checking"),
                    ("checked", "Checked"),
                    ("unsigned", "Unsigned"),
                    ("queued", "Queued"),
                    ("done", "Done"),
                    ("failed", "Failed"),
                ],
                db_index=True,
                max_length=10,
            ),
        ),
    ]
