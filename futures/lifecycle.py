"""How a closed day, a termination and other events affect futures.

See depository/open_records.py.
"""

from depository import lifecycle as usual
from depository.open_records import OpenRecord, Treatment
from futures.models import Series

ROWS = [
    OpenRecord(
        name="A futures position, or a deal that awaits its other side",
        covers=[Series, "futures_deals"],
        split=usual.NO_PRODUCT,
        distribution=usual.NO_PRODUCT,
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=Treatment(
            "An expiry on that date moves to an earlier day.", see="futures.listing.follow_calendar"
        ),
        termination=Treatment(
            "An open position prevents termination. An unconfirmed deal ends.",
            see=usual.BARS_TERMINATION.see,
        ),
    ),
]
