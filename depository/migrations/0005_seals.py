import pgtrigger.compiler
import pgtrigger.migrations
from django.db import migrations

SEAL_WHAT_IS_THERE = """
    SELECT set_config('qoima.operation', 'on', true);
    INSERT INTO core_seal (source, changes) SELECT 'depository_participant',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (code)::text COLLATE "C" AS key,
        jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status,
        'four_eyes', four_eyes) AS state FROM depository_participant) AS new_rows) AS changed
        (key, was, now) ) AS numbered GROUP BY place / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_account',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (code)::text COLLATE "C" AS key,
        jsonb_build_object('participant_id', participant_id, 'type', type, 'nin', nin, 'holder',
        holder, 'confirmer_id', confirmer_id, 'closed_on', closed_on) AS state FROM
        depository_account) AS new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place
        / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_bankaccount',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (participant_id || ' ' ||
        currency)::text COLLATE "C" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS
        state FROM depository_bankaccount) AS new_rows) AS changed (key, was, now) ) AS numbered
        GROUP BY place / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_user',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (username)::text COLLATE "C" AS key,
        jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active',
        is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser',
        is_superuser) AS state FROM depository_user) AS new_rows) AS changed (key, was, now) )
        AS numbered GROUP BY place / 1000;
    INSERT INTO core_seal (source, changes) SELECT 'depository_request',
        jsonb_agg(jsonb_build_array(key, was, now)) FROM ( SELECT *, row_number() OVER () AS
        place FROM (SELECT key, NULL, state FROM (SELECT (sender || '/' || reference)::text
        COLLATE "C" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data,
        status, is_open, entered_by_id, unsigned)::text, 'UTF8')), 'base64')) AS state FROM
        depository_request) AS new_rows) AS changed (key, was, now) ) AS numbered GROUP BY place
        / 1000;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0003_seals"),
        ("depository", "0004_generations"),
    ]

    operations = [
        pgtrigger.migrations.AddTrigger(
            model_name="account",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="c08d9c236ebd56cfa67a69f0847209092ce1dc31",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_80b6b",
                    table="depository_account",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="account",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_account', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('participant_id', participant_id, 'type', type, 'nin', nin, 'holder', holder, 'confirmer_id', confirmer_id, 'closed_on', closed_on) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="034313551f9a40be48da2a822ca5826063d62e2f",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_f6966",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_account",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="account",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_account', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('participant_id', participant_id, 'type', type, 'nin', nin, 'holder', holder, 'confirmer_id', confirmer_id, 'closed_on', closed_on) AS state FROM removed) AS was\n            FULL JOIN (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('participant_id', participant_id, 'type', type, 'nin', nin, 'holder', holder, 'confirmer_id', confirmer_id, 'closed_on', closed_on) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="48907a319a0c3492fb6cee5a527d0890c395eb6f",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_abe41",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_account",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="account",
            trigger=pgtrigger.compiler.Trigger(
                name="frozen",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN (OLD.code IS DISTINCT FROM NEW.code OR OLD.participant_id IS DISTINCT FROM NEW.participant_id)",
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="b7a220d334d5b97cec484752a6b490ffbe090c0d",
                    operation="UPDATE",
                    pgid="pgtrigger_frozen_30e1b",
                    table="depository_account",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="0c8b2026d8494123e5c6656642781260144db0f3",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_dc659",
                    table="depository_bankaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_bankaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="1ff45d0c509e8e91ef86d6f0b6caf9bb2a1c4e21",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_cd67f",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_bankaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_bankaccount', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM removed) AS was\n            FULL JOIN (SELECT (participant_id || ' ' || currency)::text COLLATE \"C\" AS key, jsonb_build_object('iban', iban, 'bic', bic) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="a973a2aeca2c374533675bff6f3d9389dd1e0245",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_ed9d1",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_bankaccount",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="bankaccount",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="b6572fc4f4fb87a88970ff135ee772a4a95725fe",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_b4d4e",
                    table="depository_bankaccount",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="charge",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="6ab3ee2d2c8e1fdbb8b449dc81a18c2d2ee12e8a",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_2d254",
                    table="depository_charge",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="entitlement",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="624adfe34a34cd668ca06d53635a93a11e802637",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_1b667",
                    table="depository_entitlement",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="invoice",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="c934f4df18a3295137a4b92e1501d864068ae0e7",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_164c1",
                    table="depository_invoice",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="participant",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="50d77f49d3ad24e1545c1518e529aca49874f8e0",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_5eace",
                    table="depository_participant",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="participant",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_participant', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="993b2886afaf45abeffef30f43e000f6b6c5370f",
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
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_participant', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes) AS state FROM removed) AS was\n            FULL JOIN (SELECT (code)::text COLLATE \"C\" AS key, jsonb_build_object('roles', roles, 'approvals', approvals, 'status', status, 'four_eyes', four_eyes) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="b444ffa3f07b368c9a00bedbfe09b90dd4f40490",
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
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="d8cef4278f6d1e573f74de52ad011e117934b701",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_5b1fe",
                    table="depository_product",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="request",
            trigger=pgtrigger.compiler.Trigger(
                name="only_in_operations",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n RETURN NULL;",
                    hash="083fb9e180515a1f5f1feb9133cffb78cd8416da",
                    level="STATEMENT",
                    operation="INSERT OR UPDATE OR DELETE OR TRUNCATE",
                    pgid="pgtrigger_only_in_operations_81810",
                    table="depository_request",
                    when="BEFORE",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="request",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF true THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_request', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id, unsigned)::text, 'UTF8')), 'base64')) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="19c509a8a7df220599f2b35b14687718f8f24d3f",
                    level="STATEMENT",
                    operation="INSERT",
                    pgid="pgtrigger_seal_new_b9f04",
                    referencing="REFERENCING NEW TABLE AS added ",
                    table="depository_request",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="request",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_changed",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_request', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id, unsigned)::text, 'UTF8')), 'base64')) AS state FROM removed) AS was\n            FULL JOIN (SELECT (sender || '/' || reference)::text COLLATE \"C\" AS key, to_jsonb(encode(sha256(convert_to(jsonb_build_array(id, kind, data, status, is_open, entered_by_id, unsigned)::text, 'UTF8')), 'base64')) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="d2880811fc44ad6b168727cd30b39af36f93bf4f",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_4d356",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_request",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="user",
            trigger=pgtrigger.compiler.Trigger(
                name="seal_new",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="IF current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on' THEN \n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_user', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (SELECT key, NULL, state FROM (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser) AS state FROM added) AS new_rows) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         END IF; RETURN NULL;",
                    hash="d4ca2e74581b3e5979023332d9f97008d0a42a33",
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
                    func="\n            INSERT INTO core_seal (source, changes)\n            SELECT 'depository_user', jsonb_agg(jsonb_build_array(key, was, now)) FROM (\n                SELECT *, row_number() OVER () AS place FROM (\n            SELECT key, was.state, now.state FROM (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser) AS state FROM removed) AS was\n            FULL JOIN (SELECT (username)::text COLLATE \"C\" AS key, jsonb_build_object('role', role, 'participant_id', participant_id, 'is_active', is_active, 'is_administrator', is_administrator, 'is_staff', is_staff, 'is_superuser', is_superuser) AS state FROM added) AS now USING (key)\n            WHERE was.state IS DISTINCT FROM now.state\n        ) AS changed (key, was, now)\n            ) AS numbered GROUP BY place / 1000;\n         IF FOUND THEN \n    IF NOT (current_setting('qoima.operation', true) IS NOT DISTINCT FROM 'on') THEN\n        RAISE EXCEPTION USING MESSAGE = 'Qoima changes ' || TG_TABLE_NAME || ' only in operations';\n    END IF;\n END IF; RETURN NULL;",
                    hash="40af95a678c5cc7e2fb7b51b1b223ea645d1458d",
                    level="STATEMENT",
                    operation="UPDATE",
                    pgid="pgtrigger_seal_changed_76799",
                    referencing="REFERENCING OLD TABLE AS removed  NEW TABLE AS added ",
                    table="depository_user",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="user",
            trigger=pgtrigger.compiler.Trigger(
                name="never_deleted",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="RAISE EXCEPTION 'Qoima refuses to rewrite its records';",
                    hash="e9111b76b699e1543cd3a04322258a198e3aa32b",
                    level="STATEMENT",
                    operation="DELETE OR TRUNCATE",
                    pgid="pgtrigger_never_deleted_676e2",
                    table="depository_user",
                    when="BEFORE",
                ),
            ),
        ),
        migrations.RunSQL(SEAL_WHAT_IS_THERE),
    ]
