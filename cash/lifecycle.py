"""How a closed day, a termination and other events affect an unpaid withdrawal.

See depository/open_records.py.
"""

from cash.models import Withdrawal
from depository import lifecycle as usual
from depository.open_records import OpenRecord, Treatment

ROWS = [
    OpenRecord(
        name="A withdrawal",
        covers=[Withdrawal, "withdrawals"],
        split=usual.NO_QUANTITY,
        distribution=usual.NO_INCOME,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=Treatment("It is paid in the next open day's payment window."),
        termination=Treatment(
            "The participant cannot be terminated while cash is locked for it.",
            see=usual.BARS_TERMINATION.see,
        ),
    ),
]
