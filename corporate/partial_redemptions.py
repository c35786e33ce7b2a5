"""After a partial redemption, lowers the bond's nominal and redrafts any pending
full redemption.
"""

from core import unit_of_work
from core.acts import Act
from core.messages import msg
from corporate.models import Distribution
from depository.models import Product
from depository.requests.kinds import APPROVED, CANCELLED, KINDS, PENDING
from depository.requests.submission import originate_as


def lower_nominal(act: Act, repayment: Distribution) -> None:
    product = unit_of_work.get(Product, repayment.product_id)
    if not (old := product.nominal) or old <= repayment.amount_per_unit:
        return
    product.nominal = old - repayment.amount_per_unit
    product.save(update_fields=["nominal"])
    including_it = Distribution.objects.filter(
        product=product,
        pays=Distribution.Pays.ALL_PRINCIPAL,
        status__in=(PENDING, APPROVED),
        amount_per_unit__gte=old,
    )
    # Approved amounts never change, so staff are asked to approve a new draft.
    for stale in map(unit_of_work.identity_map, including_it):
        fresh = KINDS[stale.workflow.request.kind]()
        vars(fresh).update(
            product=product,
            record_date=stale.record_date,
            payment_date=stale.payment_date,
            amount_per_unit=stale.amount_per_unit - repayment.amount_per_unit,
            is_draft=stale.is_draft,
        )
        why = msg("Part of the principal has been repaid, so this payment is drafted again.")
        stale.workflow.abandon(act, CANCELLED, why)
        originate_as(act, fresh, stale.workflow.reference.partition("~")[0])
