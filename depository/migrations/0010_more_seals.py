import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'depository_user',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, was.state, now.state FROM (SELECT (username)::text COLLATE "C"
        AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active',
        is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser',
        is_superuser) AS state FROM depository_user) AS was JOIN (SELECT (username)::text
        COLLATE "C" AS key, jsonb_build_object('role', role, 'participant_id', participant_id,
        'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff,
        'is_superuser', is_superuser, 'email', email) AS state FROM depository_user) AS now
        USING (key)) AS changed (key, was, now) ) AS numbered GROUP BY place / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_participant',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, was.state, now.state FROM (SELECT (code)::text COLLATE "C" AS
        key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status,
        'four_eyes', four_eyes) AS state FROM depository_participant) AS was JOIN (SELECT
        (code)::text COLLATE "C" AS key, jsonb_build_object('roles', roles, 'approvals',
        approvals, 'status', status, 'four_eyes', four_eyes, 'bic', bic) AS state FROM
        depository_participant) AS now USING (key)) AS changed (key, was, now) ) AS numbered
        GROUP BY place / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_product',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (isin)::text COLLATE "C" AS key,
        jsonb_build_object('currency', currency, 'redeemed_on', redeemed_on) AS state FROM
        depository_product) AS new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place
        / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("depository", "0009_carry_deliveries_over"),
    ]

    operations = [
        pgtrigger.migrations.RemoveTrigger(
            model_name="participant",
            name="seal_new",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="participant",
            name="seal_changed",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="user",
            name="seal_new",
        ),
        pgtrigger.migrations.RemoveTrigger(
            model_name="user",
            name="seal_changed",
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="participant",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_participant', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="9fa4e99977fefdba5139a8491391851d2b0ad3c4",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_ca614",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_participant",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="participant",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_participant', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="6613623265a5a64e4da2c0737a06c629fb87fb41",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_889a7",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_participant",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="product",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_product', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (isin)::text COLLATE \"C\" AS key, jsonb_build_object('currency', currency, 'redeemed_on', redeemed_on) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="8e70cd6eeaa073184bc385dff5f7178f17ce91d2",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_67d3f",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_product",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="product",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_product', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (isin)::text COLLATE \"C\" AS key, jsonb_build_object('currency', currency, 'redeemed_on', redeemed_on) AS state FROM removed) AS was\n            FULL JOIN (SELECT (isin)::text COLLATE \"C\" AS key, jsonb_build_object('currency', currency, 'redeemed_on', redeemed_on) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="0e7adf9dd3688ea4514c18e4ddbd851b61e62295",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_cb57d",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_product",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="user",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on' THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_user', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser, 'email', email) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="93af58cf39ed0a1529f33079cecc4c549fa799bd",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_f5c21",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_user",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="user",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_user', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser, 'email', email) AS state FROM removed) AS was\n            FULL JOIN (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser, 'email', email) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="12b510159f193cb62ec8d7c61f621f76c1c4d366",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_76799",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_user",
                    when="AFTER",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
