"""Flags transit settlement accounts that were not emptied by the close (Procedures 3.1.3, 3.5.8,
5.2.17).
"""

from core.acts import Act
from core.documents import Link
from core.messages import msg
from depository.models import Account, TransitFlag
from depository.notifications import notices
from ledger.models import Position


def flag_overnight_balances(act: Act) -> None:
    owners = dict(Account.objects.filter(type=Account.TRANSIT).values_list("code", "participant"))
    left = Position.objects.filter(holder__any=owners, is_cash=False, balance__gt=0)
    flags = TransitFlag.objects.bulk_create(
        TransitFlag(
            day=act.day, account_id=held.holder, product_id=held.asset, quantity=held.balance
        )
        for held in left
    )
    for account in sorted({flag.account_id for flag in flags}):
        text = msg(
            "Securities were left overnight on transit account {account}. They must be allocated "
            "to their own accounts (3.5.8).",
            account=account,
        )
        link = Link("", "list", "transit")
        notices.notify(act, [owners[account]], text, link)
        notices.alert_staff(act, text, link)
