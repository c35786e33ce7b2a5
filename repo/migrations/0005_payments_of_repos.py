import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("repo", "0004_carry_repos_over")]

    operations = [
        migrations.AlterField(
            model_name="compensationpayment",
            name="repo",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="compensation_payments",
                to="repo.repo",
            ),
        ),
    ]
