"""How splits, terminations and other events affect debts, invoices and waivers.

See depository/open_records.py.
"""

from billing.models import Charge, Debt, Invoice
from depository import lifecycle as usual
from depository.open_records import OpenRecord, Treatment

ROWS = [
    OpenRecord(
        name="A charge, an invoice or another debt",
        covers=[Charge, Invoice, Debt],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=Treatment(
            "The debt stays with the participant, whose own accounts cannot move until it is paid.",
            see="operations.membership.account_moves.MovePlan.require_free",
        ),
        closed_day=Treatment("Its due date is recalculated.", see="billing.charges.recount_terms"),
        termination=Treatment(
            "An unpaid debt prevents termination, unless it is for the depository's own fees.",
            see="billing.debts.debt_barring_termination",
        ),
    ),
    OpenRecord(
        name="An application for a waiver, or a query on an invoice",
        covers=["waivers", "invoice_queries"],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=usual.RECOUNTED,
        termination=Treatment("Staff still answer it, since the fees are still owed."),
    ),
]
