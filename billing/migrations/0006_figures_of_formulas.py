"""Version 0.1 kept the figures in a charge's formula as English text. They become numbers."""

from django.db import migrations

CONVERT = """
    SELECT set_config('qoima.operation', 'on', true);
    UPDATE depository_charge SET detail = jsonb_set(detail, '{values}', (
        SELECT jsonb_object_agg(name, CASE
            WHEN jsonb_typeof(value) = 'string' AND value #>> '{}' ~ '^-?[0-9][0-9,]*([.][0-9]+)?$'
            THEN jsonb_build_object('number', replace(value #>> '{}', ',', '')) ELSE value
        END) FROM jsonb_each(detail -> 'values') AS figures (name, value)
    ))
    WHERE strpos(detail ->> 'template', '×') > 0
        AND detail @? '$.values.* ? (@.type() == "string")';
"""


class Migration(migrations.Migration):
    dependencies = [("billing", "0005_move_models")]

    operations = [migrations.RunSQL(CONVERT)]
