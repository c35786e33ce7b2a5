"""Repos, and the income owed under them, leave their requests' `data` for rows of their own."""

from django.db import migrations

MAX_AMOUNT_MINOR = 10**16

CARRY_OVER = f"""
    SELECT set_config('qoima.operation', 'on', true);

    INSERT INTO repo_repo (
        request_id, status, market, product_id, seller_account_id, buyer_account_id,
        term_days, quantity, amount_minor, price, rate, closing_price,
        coefficient, risk_level, buyer_keeps_income,
        units, opening_price, opening_minor, opening_date, closing_date, closing_minor,
        basis, first_term, applied_coefficient,
        confirmed_by, opening_leg_id, closing_leg_id,
        entitled, call_day, call_minor, called_side, payment_offered, unpaid_day, defaulter,
        ready_sides, close_early_by, no_retry_sides
    )
    SELECT
        request.id, status, market, isin, seller_account, buyer_account,
        term_days, quantity, amount * 100, price, rate, closing_price,
        coefficient, risk_level, coalesce(buyer_keeps_income, false),
        units, opening_price, opening_amount * 100, opening_date, closing_date,
        closing_amount * 100, basis, first_term, applied_coefficient,
        string_to_array(coalesce(confirmed_by, ''), ' '), legs.opening, legs.closing,
        coalesce(entitled, ''), call_day,
        CASE WHEN called IS NOT NULL THEN least(called * 100, {MAX_AMOUNT_MINOR}) END,
        coalesce(called_side, ''), payment_offered, unpaid_day, coalesce(defaulter, ''),
        string_to_array(coalesce(ready_sides, ''), ' '), close_early_by,
        string_to_array(coalesce(no_retry_sides, ''), ' ')
    FROM (SELECT * FROM depository_request WHERE kind = 'repos') AS request,
    jsonb_to_record(data) AS kept (
        market text, isin text, seller_account text, buyer_account text,
        term_days int, quantity bigint, amount numeric, price numeric, rate numeric,
        closing_price numeric, coefficient numeric, risk_level numeric, buyer_keeps_income bool,
        units bigint, opening_price numeric, opening_amount numeric, opening_date date,
        closing_date date, closing_amount numeric, basis int, first_term int,
        applied_coefficient numeric, confirmed_by text,
        entitled text, call_day date, called numeric, called_side text, payment_offered bool,
        unpaid_day date, defaulter text, ready_sides text, close_early_by date, no_retry_sides text
    ), LATERAL (
        SELECT min(id) FILTER (WHERE origin = 'repo_open') AS opening,
            min(id) FILTER (WHERE origin = 'repo_close') AS closing
        FROM settlement_obligation WHERE request_id = request.id
    ) AS legs;

    UPDATE depository_request SET data = data - ARRAY[
        'units', 'opening_price', 'opening_amount', 'opening_date', 'closing_date',
        'closing_amount', 'basis', 'first_term', 'applied_coefficient', 'confirmed_by',
        'entitled', 'call_day', 'called', 'called_side', 'payment_offered', 'unpaid_day',
        'defaulter', 'ready_sides', 'close_early_by', 'no_retry_sides'
    ] WHERE kind = 'repos';

    INSERT INTO repo_income
        (request_id, status, repo_id, unpaid_minor, interest_minor, interest_until)
    SELECT DISTINCT ON (income.id) income.id, income.status, repo.id,
        (income.data ->> 'unpaid')::numeric * 100, (income.data ->> 'interest')::numeric * 100,
        (income.data ->> 'interest_until')::date
    FROM depository_request AS income JOIN depository_request AS repo
        ON repo.kind = 'repos' AND income.data ->> 'repo' = CASE WHEN repo.sender = 'CSD'
            THEN repo.reference ELSE repo.sender || '/' || repo.reference END
    WHERE income.kind = 'repo_income' ORDER BY income.id, repo.sender <> 'CSD';

    UPDATE depository_request SET data = data - ARRAY['unpaid', 'interest', 'interest_until']
    WHERE kind = 'repo_income';

    INSERT INTO billing_debt
        (source, kind, debtor, creditor, reference, currency, amount_minor, due_date)
    SELECT 'request:' || paper.id, 'repo_income', buyer.participant_id, seller.participant_id,
        reference, currency, unpaid_minor + interest_minor, (data ->> 'due_date')::date
    FROM repo_income AS income JOIN depository_request AS paper ON paper.id = income.request_id
    JOIN repo_repo AS repo ON repo.request_id = repo_id
    JOIN depository_account AS buyer ON buyer.code = buyer_account_id
    JOIN depository_account AS seller ON seller.code = seller_account_id
    JOIN depository_product ON isin = product_id WHERE paper.is_open;
"""


class Migration(migrations.Migration):
    dependencies = [("repo", "0003_repos"), ("billing", "0001_initial")]

    operations = [migrations.RunSQL([CARRY_OVER])]
