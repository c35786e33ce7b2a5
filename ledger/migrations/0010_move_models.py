"""Models move to the apps that own them, or are renamed. Their tables stay as they are."""

import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("ledger", "0009_prepare_to_move_models"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="stagednet",
            trigger=pgtrigger.compiler.Trigger(
                name="kept_by_triggers",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF pg_trigger_depth() < 2 THEN RAISE EXCEPTION 'Qoima refuses to rewrite its records'; END IF; RETURN NULL;",
                    hash="fc6484c1e316caddd04e2bfb6d31f751043b93b6",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_kept_by_triggers_b3a7f",
                    table="ledger_netahead",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="stagednet",
            trigger=pgtrigger.compiler.Trigger(
                name="entry_follows",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    constraint="CONSTRAINT",
                    func="\n                    IF EXISTS (SELECT FROM ledger_netahead) THEN\n                        RAISE EXCEPTION 'Qoima keeps no posting without its entry';\n                    END IF;\n                    RETURN NULL;\n                ",
                    hash="45ae23a3c0c0d3c47ca24568d7440b3d08d0a182",
                    operation="INSERT",
                    pgid="pgtrigger_entry_follows_fb39c",
                    table="ledger_netahead",
                    timing="DEFERRABLE INITIALLY DEFERRED",
                    when="AFTER",
                ),
            ),
        ),
    ]
