from django.db import migrations

from core.migrations._partitioning import partition


class Migration(migrations.Migration):
    dependencies = [("depository", "0017_search_indexes")]

    operations = [partition("depository_notice", "id")]
