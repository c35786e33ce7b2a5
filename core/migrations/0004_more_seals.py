import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'core_parametervalue',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE "C" AS key,
        jsonb_build_object('name', name, 'value', value, 'effective_from', effective_from) AS
        state FROM core_parametervalue) AS new_rows) AS changed (key, was, now) ) AS numbered
        GROUP BY place / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0003_seals"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="parametervalue",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on' THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'core_parametervalue', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (id)::text COLLATE \"C\" AS key, jsonb_build_object('name', name, 'value', value, 'effective_from', effective_from) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="003a52d7a11f254dca77e010308e1d61459150c6",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_19d5a",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="core_parametervalue",
                    when="AFTER",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
