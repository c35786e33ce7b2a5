from django.db import migrations

# A request that never got its second signature has no contract.
STARTED = "status NOT IN ('unsigned', 'discarded')"

CARRY_OVER = f"""
SELECT set_config('qoima.operation', 'on', true);

INSERT INTO depository_pledge (request_id, status, product_id, quantity, debtor_account_id,
    secured_account_id, locked, asked, enforcement_date, may_be_enforced)
SELECT id, status, data ->> 'isin', (data ->> 'quantity')::bigint, data ->> 'debtor_account',
    data ->> 'secured_account', (data ->> 'locked')::bigint, (data ->> 'asked')::bigint,
    (data ->> 'enforcement_date')::date, coalesce(data ->> 'enforcement_approved' = 'yes', false)
FROM depository_request WHERE kind = 'security_interests' AND {STARTED};
UPDATE depository_request
SET data = data - ARRAY['locked', 'asked', 'enforcement_date', 'enforcement_approved']
WHERE kind = 'security_interests';

INSERT INTO depository_withdrawal
    (request_id, status, participant_id, currency, amount_minor, paid_at, iban, bic)
SELECT id, status, data ->> 'participant', data ->> 'currency', (data ->> 'amount')::numeric * 100,
    (data ->> 'paid_at')::timestamptz, coalesce(data ->> 'iban', ''), coalesce(data ->> 'bic', '')
FROM depository_request WHERE kind = 'withdrawals' AND {STARTED};
UPDATE depository_request SET data = data - ARRAY['paid_at', 'iban', 'bic']
WHERE kind = 'withdrawals';

INSERT INTO depository_distribution (request_id, status, product_id, pays, record_date,
    payment_date, amount_per_unit, holders_fixed)
SELECT id, status, data ->> 'isin',
    CASE WHEN kind = 'distributions' THEN 'income'
        WHEN data ->> 'partial' = 'yes' THEN 'some_principal' ELSE 'all_principal' END,
    (data ->> 'record_date')::date, (data ->> 'payment_date')::date,
    (data ->> 'amount_per_unit')::numeric, data ->> 'holders_fixed' = 'yes'
FROM depository_request WHERE kind IN ('distributions', 'redemptions') AND {STARTED};
UPDATE depository_request SET data = data - 'holders_fixed'
WHERE kind IN ('distributions', 'redemptions');
"""


class Migration(migrations.Migration):
    dependencies = [("depository", "0006_pledges_withdrawals_distributions")]

    operations = [migrations.RunSQL([CARRY_OVER])]
