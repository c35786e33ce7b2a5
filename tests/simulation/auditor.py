"""What must hold after every day. It reads the tables, and uses none of the product's sums."""

from collections import Counter
from decimal import Decimal

from core.database import execute
from tests.simulation import events, fails, rights

IS_SECURITY = "asset IN (SELECT isin FROM depository_product)"
HIGHEST = "(SELECT 100 * max(value::numeric) FROM core_parametervalue WHERE name = '{}')"

NOTHING_FROM = {
    "an asset was created or lost": """
        SELECT asset FROM ledger_position GROUP BY 1 HAVING sum(balance) <> 0""",
    "a free balance is negative": f"""
        SELECT holder, asset FROM ledger_position
        WHERE locked < 0 OR (balance < locked AND NOT (locked = 0 AND CASE
            WHEN {IS_SECURITY} THEN holder = '@REGISTRY' ELSE holder IN ('@BANK', 'CSD') END))""",
    "an asset is on a book of the wrong sort": f"""
        SELECT holder, asset FROM ledger_position WHERE NOT CASE WHEN {IS_SECURITY}
            THEN holder = '@REGISTRY' OR holder IN (SELECT code FROM depository_account)
            ELSE holder IN ('CSD', '@BANK', '@INCOME', '@SUSPENSE', '@CLEARING')
                OR holder IN (SELECT code FROM depository_participant) END""",
    "somebody bears a name of the depository's": """
        SELECT code FROM (
            SELECT code FROM depository_account UNION SELECT code FROM depository_participant
        ) AS codes WHERE upper(code) = 'CSD' OR code ^@ '@'""",
    "the timetable has stopped": """
        SELECT day, name FROM operations_step
        WHERE failure <> '' OR (done_at IS NULL AND day <= %(day)s)""",
    "an item was set aside, though the door could have refused it": """
        SELECT data->>'job', data->>'cause' FROM depository_request WHERE kind = 'set_aside'
        -- What stops a split can arise after it was entered.
        AND NOT (data->>'job' = 'reorganise' AND data->>'cause' ~ 'cannot hold')""",
    "margin stayed in clearing": """
        SELECT 1 FROM ledger_position WHERE holder = '@CLEARING' AND balance <> 0""",
    "margin arrears do not net out": """
        SELECT 1 FROM billing_debt WHERE kind = 'variation_margin'
        HAVING sum(CASE creditor WHEN '@CLEARING' THEN 1 ELSE -1 END * amount_minor) <> 0""",
    "a closed account holds something": """
        SELECT code FROM depository_account JOIN ledger_position ON ledger_position.holder = code
        WHERE closed_on IS NOT NULL AND balance <> 0 AND length(asset) > 3""",
    "a lock differs from its reason": """
        SELECT reference FROM depository_request FULL JOIN (
            SELECT reason, sum(change) AS locked FROM ledger_lockchange
            WHERE NOT reason ^@ 'earmark:' GROUP BY 1
        ) AS locks ON reason = 'request:' || id
        WHERE coalesce(locked, 0) <> CASE
            WHEN kind = 'uplifts' AND status = 'approved' THEN (data->>'quantity')::numeric
            WHEN kind = 'withdrawals' AND status IN ('pending', 'approved')
                THEN 100 * (data->>'amount')::numeric
            WHEN kind = 'security_interests' AND is_open
                THEN (SELECT locked FROM depository_pledge WHERE request_id = depository_request.id)
            WHEN kind = 'repos' AND status = 'open' AND data->>'market' = 'auto'
                THEN (SELECT quantity FROM settlement_obligation
                    WHERE request_id = depository_request.id AND origin = 'repo_close')
            ELSE 0 END""",
    "an obligation's legs did not move exactly when it settled": """
        WITH legs AS (
            SELECT reference, seller_account, buyer_account, isin, quantity
            FROM settlement_obligation
            WHERE status = 'settled' AND quantity > 0 AND seller_account <> buyer_account
            UNION ALL SELECT reference, payer, payee, currency, amount_minor
            FROM settlement_obligation
            WHERE status = 'settled' AND amount_minor > 0 AND payer <> payee
        ), moved AS (
            SELECT posting.reference, source, destination, asset, quantity
            FROM ledger_posting AS posting JOIN ledger_entry AS entry ON entry.id = entry_id
            WHERE cause IN ('cycle', 'gross_settlement')
        ) (TABLE legs EXCEPT ALL TABLE moved) UNION ALL (TABLE moved EXCEPT ALL TABLE legs)""",
    "the totals differ from the obligations": """
        SELECT status FROM (
            SELECT status, value_minor AS value FROM settlement_total UNION ALL
            SELECT status, -amount_minor FROM settlement_obligation
            WHERE settlement_date IS NOT NULL
        ) AS both_ways GROUP BY 1 HAVING sum(value) <> 0""",
    "the fund's book is not its draws less its recoveries": """
        SELECT asset FROM (
            SELECT asset, balance FROM ledger_position WHERE holder = 'CSD'
            UNION ALL SELECT currency, amount_minor FROM fails_fundmovement
        ) AS both_ways GROUP BY 1 HAVING sum(balance) <> 0""",
    "the fund is beyond a cap": f"""
        SELECT 1 FROM (
            SELECT extract(year FROM day) AS year,
                greatest(0, sum(amount_minor * coalesce((rates->>currency)::numeric, 1))) AS used
            FROM fails_fundmovement JOIN fails_event AS event ON event.id = event_id
            GROUP BY event.id
        ) AS events GROUP BY year HAVING max(used) > {HIGHEST.format("event_cap")}
            OR sum(used) > {HIGHEST.format("annual_cap")}""",
    "an escalated obligation is before nobody": """
        SELECT reference FROM settlement_obligation AS one
        WHERE status = 'escalated' AND NOT EXISTS (
            SELECT FROM fails_fail WHERE obligation_id = one.id AND undecided_since IS NOT NULL)""",
    "an obligation has outlived what it belongs to": """
        SELECT one.reference FROM settlement_obligation AS one
        LEFT JOIN depository_request AS request ON request.id = one.request_id
        LEFT JOIN settlement_obligation AS parent ON parent.id = one.parent_id
        WHERE one.status IN ('pending', 'escalated') AND (
            (NOT request.is_open AND one.origin <> 'claim') OR (one.origin ~ '^conversion' AND (
                parent.status = 'cancelled' OR (one.held AND parent.status = 'settled'))))""",
    "a request has outlived its day": """
        SELECT reference FROM depository_request WHERE is_open AND status <> 'unsigned' AND (
            (kind = 'transfers' AND (data->>'due_date')::date <= %(day)s)
            OR (kind IN ('give_ups', 'futures_deals', 'fail_cancellations')
                AND due_at::date < %(day)s)
            OR (kind = 'repos' AND status <> 'open')
            OR (kind = 'repos' AND data->>'market' IN ('direct', 'auto')
                AND (SELECT closing_date FROM repo_repo WHERE request_id = id) <= %(day)s))""",
}


def findings(day):
    found = [
        f"{fault}: {rows[:3]}"
        for fault, query in (NOTHING_FROM | fails.NOTHING_FROM | events.NOTHING_FROM).items()
        if (rows := execute(query.replace("%(day)s", f"'{day}'")))
    ]
    brought_in = Counter({asset: -balance for asset, balance in execute(CONTRA)})
    expected = _brought_in_by_requests()
    found += [
        f"the books hold {brought_in[asset]} {asset}, but requests brought in {expected[asset]}"
        for asset in sorted({*brought_in, *expected})
        if brought_in[asset] != expected[asset]
    ]
    return found + rights.findings()


CONTRA = "SELECT asset, balance FROM ledger_position WHERE holder IN ('@BANK', '@REGISTRY')"


def _brought_in_by_requests():
    total = Counter()
    done = """SELECT kind, data->>'isin', coalesce(data->>'confirmed', data->>'quantity'),
        data->>'currency', data->>'amount' FROM depository_request
        WHERE status IN ('completed', 'incomplete')"""
    for kind, isin, quantity, currency, amount in execute(done):
        if kind in ("lodgements", "uplifts"):
            total[isin] += int(quantity) * (1 if kind == "lodgements" else -1)
        elif kind in ("cash_credits", "invoice_payments", "withdrawals"):
            total[currency] += int(Decimal(amount) * 100) * (-1 if kind == "withdrawals" else 1)
    opening = """SELECT asset, sum(quantity) FROM ledger_posting
        JOIN ledger_entry AS entry ON entry.id = entry_id
        WHERE cause = 'opening_balance' GROUP BY 1"""
    paid = """SELECT currency, sum(amount_minor) FROM depository_entitlement
        JOIN depository_request AS request ON request.id = distribution_id AND status = 'completed'
        JOIN depository_product ON isin = data->>'isin' GROUP BY 1"""
    banked = """SELECT currency, sum(amount_minor) FROM gateway_bankentry
        LEFT JOIN depository_request AS paper ON paper.id = request_id
        WHERE kind IS DISTINCT FROM 'invoice_payments' GROUP BY 1"""
    for query in (opening, paid, banked, events.ISSUED_BY_SPLITS):
        total.update({asset: int(size) for asset, size in execute(query)})
    for (isin,) in execute("SELECT isin FROM depository_product WHERE redeemed_on IS NOT NULL"):
        del total[isin]
    return total
