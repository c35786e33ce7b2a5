"""Mirrors into the debt table the obligations that are outside the cycles but must
still be paid.
"""

from billing.debt_triggers import DebtSource
from billing.debts import AGENT_PAYMENT, ESCALATED_PURCHASE

_ESCALATED = "status = 'escalated'"
# A seller's proceeds once its agent has them, or the refund of a cancelled trade's cost.
_AGENT_MUST_PAY = """status = 'pending' AND delivers = 'nothing' AND (
    origin = 'conversion_out' AND NOT held OR origin = 'other'
)"""

OWING_OBLIGATIONS = DebtSource(
    "settlement_obligation",
    f"({_ESCALATED} OR {_AGENT_MUST_PAY}) AND amount_minor > 0 AND payer <> payee",
    f"""
    SELECT 'obligation:' || id,
        CASE WHEN {_ESCALATED} THEN '{ESCALATED_PURCHASE}' ELSE '{AGENT_PAYMENT}' END,
        payer, payee, reference, currency, amount_minor, settlement_date
    FROM owing
    """,
)
