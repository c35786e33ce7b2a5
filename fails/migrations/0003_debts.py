from django.db import migrations

ENTER = """
SELECT set_config('qoima.operation', 'on', true);
INSERT INTO billing_debt (source, kind, debtor, creditor, reference, currency, amount_minor)
SELECT 'replacement:' || replacement_id, 'buy_in_advance', account.participant_id, 'CSD',
    failed.reference, replacement.currency, advance_minor
FROM fails_marketorder JOIN depository_account AS account ON account.code = account_id
JOIN settlement_obligation AS replacement ON replacement.id = replacement_id
JOIN settlement_obligation AS failed ON failed.id = replacement.parent_id
WHERE replacement.status = 'pending' AND advance_minor > 0;

INSERT INTO billing_debt
    (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)
SELECT 'request:' || id, 'fund_advance', data ->> 'participant', 'CSD', reference,
    data ->> 'currency', (data ->> 'outstanding')::numeric * 100,
    (due_at AT TIME ZONE 'Asia/Almaty')::date
FROM depository_request
WHERE kind = 'facilitations' AND status = 'advanced' AND data ->> 'invoiced' = 'no';
"""


class Migration(migrations.Migration):
    dependencies = [("fails", "0002_seals"), ("billing", "0001_initial")]

    operations = [migrations.RunSQL([ENTER])]
