"""Reconciliation checks between the journal and the other records.

Each check is an SQL query that finds breaks, and a sentence that describes a break.
"""

from typing import NamedTuple

from billing.models.invoices import UNPAID_CHARGES
from settlement.debts import OWING_OBLIGATIONS
from settlement.models import TOTAL_KEY, totals_of


class ReconciliationCheck(NamedTuple):
    breaks: str
    # A format string, filled in with the columns of the first break.
    fault: str


# What each kind of request should have locked: its id, the holder, the asset and the quantity.
LOCKED_BY_WITHDRAWALS = """
    SELECT request_id, participant_id, currency, amount_minor
    FROM depository_withdrawal WHERE status IN ('pending', 'approved')
"""
LOCKED_BY_UPLIFTS = """
    SELECT id, data ->> 'account', data ->> 'isin', (data ->> 'quantity')::numeric
    FROM depository_request WHERE kind = 'uplifts' AND status = 'approved'
"""
LOCKED_BY_PLEDGES = """
    SELECT request_id, debtor_account_id, product_id, locked FROM depository_pledge WHERE locked > 0
"""
LOCKED_BY_REPOS = """
    SELECT request_id, buyer_account_id, product_id, units
    FROM repo_repo WHERE market = 'auto' AND status = 'open'
    AND EXISTS (SELECT FROM settlement_obligation WHERE id = closing_leg_id AND quantity > 0)
"""
# Columns: the reference, the participant, the currency and the amount.
PAID_WITHDRAWALS = """
    SELECT reference, participant_id, currency, amount_minor
    FROM depository_withdrawal JOIN depository_request ON id = request_id WHERE paid_at IS NOT NULL
"""
# Quantities received from an ISIN's registry, or returned to it if negative.
LODGED = """
    SELECT data ->> 'isin', (data ->> 'confirmed')::numeric
    FROM depository_request WHERE kind = 'lodgements'
"""
UPLIFTED = """
    SELECT data ->> 'isin', -(data ->> 'confirmed')::numeric
    FROM depository_request WHERE kind = 'uplifts'
"""
REDEEMED = """
    SELECT product_id, -quantity
    FROM depository_distribution JOIN depository_entitlement ON distribution_id = request_id
    WHERE status = 'completed' AND pays = 'all_principal'
"""
REORGANISED = """
    SELECT asset, CASE source WHEN '@REGISTRY' THEN quantity ELSE -quantity END
    FROM ledger_posting JOIN ledger_entry ON ledger_entry.id = entry_id
    WHERE '@REGISTRY' IN (source, destination) AND cause = 'reorganisation'
    AND ledger_entry.reference IN (
        SELECT reference FROM depository_request
        WHERE kind = 'reorganisations' AND status = 'completed'
    )
"""
OPENING_BALANCES = """
    SELECT asset, quantity FROM ledger_posting JOIN ledger_entry ON ledger_entry.id = entry_id
    WHERE source = '@REGISTRY' AND cause = 'opening_balance'
"""
# What the debts table should hold: the source, the debtor, the creditor, currency and amount.
OWED = "source, debtor, creditor, currency, amount_minor"
OWED_FOR_ADVANCES = """
    SELECT 'request:' || request_id, participant_id, 'CSD', currency, outstanding_minor
    FROM fails_advance WHERE charge_id IS NULL
"""
OWED_FOR_BUY_INS = """
    SELECT 'replacement:' || replacement_id, participant_id, 'CSD', currency, held_minor
    FROM fails_marketorder JOIN depository_account ON code = account_id
    JOIN settlement_obligation AS replacement ON replacement.id = replacement_id
"""
OWED_AS_REPO_INCOME = """
    SELECT 'request:' || income.request_id, debtor.participant_id, creditor.participant_id,
        currency, unpaid_minor + interest_minor
    FROM repo_income AS income JOIN repo_repo AS repo ON repo.request_id = repo_id
    JOIN depository_account AS debtor
        ON debtor.code = CASE owed_by WHEN 'buyer' THEN buyer_account_id ELSE seller_account_id END
    JOIN depository_account AS creditor
        ON creditor.code IN (buyer_account_id, seller_account_id) AND creditor.code <> debtor.code
    JOIN depository_product ON isin = product_id WHERE income.status = 'pending'
"""
OWED_AS_MARGIN = """
    SELECT 'margin:' || party, CASE WHEN sum(owes) > 0 THEN party ELSE '@CLEARING' END,
        CASE WHEN sum(owes) > 0 THEN '@CLEARING' ELSE party END, 'KZT', abs(sum(owes))
    FROM (
        SELECT participant_id, -amount_minor FROM futures_margin
        UNION ALL SELECT source, -quantity FROM ledger_posting WHERE destination = '@CLEARING'
        UNION ALL SELECT destination, quantity FROM ledger_posting WHERE source = '@CLEARING'
    ) AS margins (party, owes) GROUP BY party
"""

LOCKS = ReconciliationCheck(
    f"""
    SELECT coalesce((
        SELECT sender || '/' || reference FROM depository_request WHERE 'request:' || id = reason
    ), reason), holder, asset, round(sum(held)), sum(locked) FROM (
        SELECT reason, holder, asset, 0 AS held, change AS locked FROM ledger_lockchange
        UNION ALL SELECT 'earmark:' || id, holder, currency, amount_minor, 0 FROM settlement_earmark
        UNION ALL SELECT 'earmark:' || id, account, isin, quantity, 0 FROM settlement_earmark
        UNION ALL SELECT 'request:' || id, holder, asset, coalesce(quantity, 0), 0 FROM (
            {LOCKED_BY_WITHDRAWALS} UNION ALL {LOCKED_BY_UPLIFTS}
            UNION ALL {LOCKED_BY_PLEDGES} UNION ALL {LOCKED_BY_REPOS}
        ) AS holds (id, holder, asset, quantity)
    ) AS sides GROUP BY reason, holder, asset HAVING sum(held) <> sum(locked)
    """,
    "{0} should lock {3} of {2} on {1}, but the journal has {4} locked for it.",
)
WITHDRAWALS = ReconciliationCheck(
    f"""
    SELECT reference, payer, asset, round(sum(paid)), sum(posted) FROM (
        SELECT *, 0 FROM ({PAID_WITHDRAWALS}) AS paid
        UNION ALL SELECT entry.reference COLLATE "C", source, asset, 0, quantity
        FROM ledger_posting JOIN ledger_entry AS entry ON entry.id = entry_id
        WHERE cause = 'withdrawal' AND destination = '@BANK'
    ) AS sides (reference, payer, asset, paid, posted)
    GROUP BY 1, 2, 3 HAVING sum(paid) IS DISTINCT FROM sum(posted)
    """,
    "Withdrawal {1}/{0} shows {3} of {2} paid, but the journal has {4}.",
)
SETTLEMENTS = ReconciliationCheck(
    """
    SELECT reference, source, destination, asset, sum(settled), sum(posted) FROM (
        SELECT reference, leg.*, 0 AS posted FROM settlement_obligation, LATERAL (
            VALUES (seller_account, buyer_account, isin, quantity),
                (payer, payee, currency, amount_minor)
        ) AS leg (source, destination, asset, settled)
        WHERE status = 'settled' AND source <> destination
        UNION ALL SELECT posting.reference, source, destination, asset, 0, quantity
        FROM ledger_posting AS posting JOIN ledger_entry AS entry ON entry.id = entry_id
        WHERE cause IN ('cycle', 'gross_settlement')
    ) AS sides GROUP BY 1, 2, 3, 4 HAVING sum(settled) <> sum(posted)
    """,
    "Obligation {0} shows {4} of {3} settled from {1} to {2}, but the journal has {5}.",
)
TOTALS = ReconciliationCheck(
    f"""
    SELECT {TOTAL_KEY} FROM (
        {totals_of("SELECT *, 1 AS sign FROM settlement_obligation")}
        UNION ALL SELECT {TOTAL_KEY}, -count, -value_minor, -need_minor, -checksum
        FROM settlement_total
    ) AS sides GROUP BY {TOTAL_KEY}
    HAVING (sum(count), sum(value), sum(need), sum(checksum)) <> (0, 0, 0, 0)
    """,
    "The {4} obligations of {0} in {2} for {1} ({3}) were changed outside an operation.",
)
HOLDINGS = ReconciliationCheck(
    f"""
    SELECT isin, sum(held), sum(contra), sum(admitted) FROM (
        SELECT asset, balance, 0, 0 FROM ledger_position WHERE sort = 'account'
        UNION ALL SELECT asset, 0, -balance, 0 FROM ledger_position WHERE sort = 'registry'
        UNION ALL SELECT isin, 0, 0, coalesce(quantity, 0) FROM (
            {LODGED} UNION ALL {UPLIFTED} UNION ALL {REDEEMED} UNION ALL {OPENING_BALANCES}
            UNION ALL {REORGANISED}
        ) AS admissions (isin, quantity)
    ) AS sides (isin, held, contra, admitted)
    GROUP BY isin HAVING sum(held) <> sum(contra) OR sum(held) <> sum(admitted)
    """,
    "Accounts hold {1} of {0} and the registry's book gives {2}; "
    "lodgements, uplifts, opening balances and corporate actions come to {3}.",
)
DEBTS = ReconciliationCheck(
    f"""
    SELECT source, debtor, creditor, currency, round(sum(owed)), sum(listed) FROM (
        SELECT source, debtor, creditor, currency, 0 AS owed, amount_minor AS listed
        FROM billing_debt
        UNION ALL SELECT *, 0 FROM (
            SELECT {OWED} FROM ({UNPAID_CHARGES.debts()}) AS charges
            UNION ALL SELECT {OWED} FROM ({OWING_OBLIGATIONS.debts()}) AS obligations
            UNION ALL {OWED_FOR_ADVANCES} UNION ALL {OWED_FOR_BUY_INS} UNION ALL {OWED_AS_MARGIN}
            UNION ALL {OWED_AS_REPO_INCOME}
        ) AS sources
    ) AS sides GROUP BY 1, 2, 3, 4 HAVING sum(owed) <> sum(listed)
    """,
    "By {0}, {1} owes {2} {4} of {3}, but the table of debts has {5}.",
)
BOOK_TYPES = ReconciliationCheck(
    """
    SELECT holder, asset, position.sort FROM ledger_position AS position
    LEFT JOIN ledger_book AS book
        ON (book.code, holds_cash, book.sort) = (holder, position.is_cash, position.sort)
    LEFT JOIN ledger_asset AS known ON (known.code, known.is_cash) = (asset, position.is_cash)
    WHERE book.code IS NULL OR known.code IS NULL
    """,
    "{0} holds {1} as a book of the sort {2}, which does not fit.",
)
BOOKS = ReconciliationCheck(
    """
    SELECT sort, code FROM (
        SELECT sort, code, true FROM ledger_book WHERE sort IN ('account', 'participant')
    ) AS books (sort, code, is_there) FULL JOIN (
        SELECT 'account', code, true FROM depository_account
        UNION ALL SELECT 'participant', code, true FROM depository_participant
    ) AS register (sort, code, is_there) USING (sort, code)
    WHERE books.is_there IS NULL OR register.is_there IS NULL
    """,
    "The ledger and the register disagree on whether {0} {1} exists.",
)
DEFICITS = ReconciliationCheck(
    "SELECT holder, asset, -balance FROM ledger_position WHERE sort = 'account' AND balance < 0",
    "Account {0} is overdrawn by {2} of {1}. Its owner must deliver that many to it.",
)
OLD_DEFICITS = ReconciliationCheck(
    """
    SELECT holder, asset, old_deficit FROM ledger_position
    WHERE old_deficit <> CASE sort WHEN 'account' THEN greatest(0, -balance) ELSE 0 END
    """,
    "{0} is allowed to be overdrawn by {2} of {1}, which no old deficit accounts for.",
)
RESERVED_CODES = ReconciliationCheck(
    """
    SELECT code, participant_id FROM depository_account JOIN ledger_book USING (code)
    WHERE sort = 'fund' AND closed_on IS NULL
    """,
    "Account {0} of {1} bears the depository's own code. Empty it and close it.",
)

HISTORY_CHECKS = (LOCKS, WITHDRAWALS, SETTLEMENTS, TOTALS, HOLDINGS, DEBTS)
REGISTER_CHECKS = (BOOK_TYPES, BOOKS, DEFICITS, OLD_DEFICITS, RESERVED_CODES)
