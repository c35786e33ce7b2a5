"""A trigger is named after its app and model, so it is made anew when those change."""

import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("core", "0010_prepare_to_move_models"), ("billing", "0003_billing_periods")]

    operations = [
        pgtrigger.migrations.RemoveTrigger("mirroredcharge", "owe_new"),
        pgtrigger.migrations.RemoveTrigger("mirroredcharge", "owe_changed"),
        pgtrigger.migrations.RemoveTrigger("mirroredinvoice", "owe_redated"),
    ]
