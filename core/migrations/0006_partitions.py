from django.db import migrations

from core.migrations._partitioning import partition


class Migration(migrations.Migration):
    dependencies = [("core", "0005_outages")]

    operations = [partition("core_auditrecord", "id")]
