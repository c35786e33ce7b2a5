from django.db import migrations

from core.migrations._partitioning import partition


class Migration(migrations.Migration):
    dependencies = [("ledger", "0004_postings_ahead")]

    operations = [partition("ledger_posting", "entry_id")]
