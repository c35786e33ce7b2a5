"""A part repayment is withdrawn, so the trades that were priced without it deliver it after all.

They keep their amounts, since it may yet be entered again. Once one has settled, its buyer pays
for the principal that it got beyond its nominal, on the trade's own terms.
"""

from datetime import date

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.clock import day_of
from core.money import Money, round_half_up
from depository import pricing
from depository.jobs import Job
from depository.models import Distribution, Participant, Product
from depository.requests.kinds import CANCELLED, LAPSED
from settlement import claims, obligations
from settlement.models import CLAIM, MARKETS, REPLACEMENT, SETTLED, Obligation


def charge_buyers(act: Act, product: Product, since: date) -> None:
    """For what has settled since that day began. Nothing is charged twice."""
    if not product.nominal:
        return
    sellers = [CSD, *Participant.objects.values_list("pk", flat=True)]
    settled = Obligation.objects.filter(
        seller__any=sellers,  # There is an index of sellers and days.
        settled_on__gte=since,
        status=SETTLED,
        isin=product.isin,
        origin__in=(*MARKETS, REPLACEMENT),
        nominal__lt=pricing.issued_nominal(product, product.nominal),
    )
    for one in settled.order_by("pk"):
        _charge(act, one)


def _charge(act: Act, one: Obligation) -> None:
    trade = claims.original(one)
    if not (beyond := claims.principal_scale(trade) - 1):
        return
    # Both the clean value and the interest are in proportion to the nominal.
    owed_minor = round_half_up(one.agreed_minor * beyond)
    charged = one.children.filter(origin=CLAIM, request=None)
    money = Money(max(0, owed_minor - sum(each.amount_minor for each in charged)), one.currency)
    name = obligations.part_reference(one, "principal")
    # After a close-out its buyer is the fund, and it counts in the loss.
    claims.owe(act, name, one.buyer, trade.seller, money, parent=one)


def _bonds(act: Act) -> QuerySet[Product]:
    withdrawn = Distribution.objects.filter(pays=pricing.PART, status__in=(CANCELLED, LAPSED))
    return Product.objects.filter(pk__in=withdrawn.values("product")).order_by("pk")


charge_todays_buyers = Job(
    "charge_for_withdrawn_parts",
    _("Charging for a part that is not repaid"),
    _bonds,
    lambda act, product: charge_buyers(act, product, since=day_of(act.set_aside_at or act.as_of)),
)
