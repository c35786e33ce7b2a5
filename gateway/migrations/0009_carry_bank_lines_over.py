"""Each stored entry gets a line. They share a digest, so that no two are ever taken for one."""

from django.db import migrations

CARRY_OVER = """
    SELECT set_config('qoima.operation', 'on', true);
    SET CONSTRAINTS ALL IMMEDIATE;

    INSERT INTO gateway_bankline (
        entry_id, format, account, digest, place, page, names, opening, currency, amount_minor,
        day, is_booking_day, first_day, last_day, is_reversal, bank_reference, end_to_end, text,
        payer_account, payer_name, is_total
    )
    SELECT id, CASE
            WHEN sightings ? 'mt940' AND (
                length(bank_reference) = 16 OR length(end_to_end) = 16 OR NOT sightings ? 'camt.053'
            ) THEN 'mt940'
            WHEN sightings ? 'camt.053' THEN 'camt.053' ELSE 'camt.054'
        END,
        upper(replace(account, ' ', '')), 'released', id, '', '[]', '', currency, amount_minor,
        booked_on, true, booked_on, booked_on, is_reversal, bank_reference, end_to_end,
        jsonb_build_array(text), '', '', false
    FROM gateway_bankentry;
"""


class Migration(migrations.Migration):
    dependencies = [("gateway", "0008_bank_lines")]

    operations = [
        migrations.RunSQL(CARRY_OVER),
        migrations.RemoveField(model_name="bankentry", name="sightings"),
    ]
