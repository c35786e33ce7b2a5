"""Cash that may pay for some obligations alone, such as the advance for a buy-in.

The ledger has it locked, so nothing else can take it. A cycle sees it as a position of its own.
"""

from collections import Counter
from collections.abc import Collection

from django.db.models import Case, CharField, F, Q, QuerySet, Sum, Value, When
from django.db.models.functions import Concat

from core.actors import CSD
from core.acts import Act
from ledger.balances import Key, free, free_balances
from ledger.journal import Lock, post
from ledger.mandates import mandated
from settlement.models import PENDING, Earmark, Obligation

# Between the holder and the earmark's number, in the name of its position. No code can hold it.
MARK = "\t"


def cash_holders(one: Obligation) -> tuple[str, str]:
    """The names of the positions that its cash leaves and reaches."""
    if not one.earmark_id:
        return one.payer, one.payee
    if one.payer == CSD:
        return CSD, f"{one.payee}{MARK}{one.earmark_id}"
    return f"{one.payer}{MARK}{one.earmark_id}", one.payee


def with_cash_holders(rows: QuerySet[Obligation]) -> QuerySet[Obligation]:
    """The same in SQL, as `paid_from` and `paid_into`."""

    def holder(side: str, is_its_side: Q) -> Case:
        marked = Concat(side, Value(MARK), "earmark", output_field=CharField())
        return Case(When(Q(earmark__isnull=False) & is_its_side, then=marked), default=F(side))

    return rows.annotate(
        paid_from=holder("payer", ~Q(payer=CSD)), paid_into=holder("payee", Q(payer=CSD))
    )


def book_of(holder: str) -> str:
    return holder.partition(MARK)[0]


def balances(keys: Collection[Key]) -> Counter[Key]:
    """Free balances, with what is in those of the positions that are earmarks."""
    found = free_balances(keys)
    if marked := {int(key[0].partition(MARK)[2]): key for key in keys if MARK in key[0]}:
        for one in Earmark.objects.filter(pk__in=marked):
            found[marked[one.pk]] = one.amount_minor
    return found


def total_minor(holder: str, currency: str) -> int:
    own = Earmark.objects.filter(holder=holder, currency=currency, amount_minor__gt=0)
    return int(own.aggregate(total=Sum("amount_minor"))["total"] or 0)


def pending() -> QuerySet[Obligation]:
    return Obligation.objects.filter(earmark__isnull=False, status=PENDING)


def keep(act: Act, one: Earmark, amount_minor: int) -> None:
    """Make it this much, as far as its holder has the cash."""
    one.refresh_from_db()
    change = min(amount_minor - one.amount_minor, max(0, free(one.holder, one.currency)))
    if change:
        lock = Lock(one.holder, one.currency, change, f"earmark:{one.pk}")
        with mandated(act, (one.holder, one.currency)):
            post(act, "earmark", "", locks=[lock])
        one.amount_minor += change
        one.save()


def release_for(act: Act, settling: Collection[int]) -> None:
    """Just before these obligations are posted."""
    spent = pending().filter(pk__any=list(settling)).exclude(payer=CSD).values_list("earmark")
    for number, total in spent.annotate(Sum("amount_minor")).order_by("earmark"):
        one = Earmark.objects.get(pk=number)
        keep(act, one, max(0, one.amount_minor - total))
