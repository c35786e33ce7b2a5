"""What a broker adds to an order's earmark, when the order's money does not stretch to a fill."""

from datetime import date

from core import batch
from core.acts import Act
from fails.models import Addition, Advance
from settlement import earmarks
from settlement.funding import usable_balances
from settlement.models import Earmark


def find(act: Act, earmark: Earmark, size: int, due: date) -> bool:
    """Whether this much is free, once the broker's advances for that date have lent the rest."""
    cash = (earmark.holder, earmark.currency)
    if (short := size - usable_balances(act, [cash])[cash]) <= 0:
        return True
    own = [
        one
        for one in earmarks.advances(act.day)
        if (one.holder, one.currency) == cash and (one.settlement_date or due) >= due
    ]
    if sum(one.amount_minor for one in own) < short:
        return False
    for one in own:
        if lent := min(short, one.amount_minor):
            short -= lent
            earmarks.keep(act, batch.get(Earmark, one.pk), one.amount_minor - lent)
            advance = Advance.objects.get(earmark=one)
            Addition.objects.create(earmark=earmark, advance=advance, amount_minor=lent)
    return True


def keep(act: Act, earmark: Earmark, cash_minor: int, added_minor: int, quantity: int) -> None:
    """Lock the order's assets and the addition. What an advance lent in vain goes back to it."""
    earmark.refresh_from_db()
    released = max(0, earmark.amount_minor - cash_minor - added_minor)
    earmarks.keep(act, earmark, cash_minor + added_minor, quantity)
    for one in earmark.additions.filter(amount_minor__gt=0).order_by("pk"):
        kept = min(one.amount_minor, added_minor)
        back = min(one.amount_minor - kept, released)  # The rest has paid for a fill.
        added_minor, released = added_minor - kept, released - back
        if back:
            advance = batch.get(Advance, one.advance_id)
            lock = batch.get(Earmark, advance.earmark_id)
            earmarks.keep(act, lock, min(advance.outstanding_minor, lock.amount_minor + back))
        if kept != one.amount_minor:
            one.amount_minor = kept
            one.save()
