"""Converts unsettled trades and loans when a bond is redeemed: the proceeds replace the bonds."""

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.messages import msg
from core.money import Money
from corporate.models import Distribution
from depository import request_conversion
from depository.kinds.lending import ON_LOAN
from depository.models import SecuritiesLoan
from depository.notifications.notices import notify
from depository.requests.loading import prefetch_kinds
from settlement import claims, obligations
from settlement.models import MARKETS, PENDING, REPLACEMENT, UNSETTLED, GiveUpOffer, Obligation


def convert(act: Act, paid: Distribution) -> None:
    """Repo legs are left to the repo, and a replacement with no date yet to its broker's order."""
    unsettled = Obligation.objects.filter(
        isin=paid.product_id,
        status__in=UNSETTLED,
        origin__in=(*MARKETS, REPLACEMENT),
        delivers=Obligation.Delivers.SECURITIES,
        settlement_date__isnull=False,
    )
    for one in [unit_of_work.identity_map(one) for one in unsettled.order_by("pk")]:
        net_proceeds(act, paid, one)


def net_proceeds(act: Act, paid: Distribution, one: Obligation) -> None:
    """Net the proceeds into the obligation's amount, so that neither side pays
    without being paid.
    """
    proceeds = Money(paid.earned_minor(one.quantity), one.currency)
    text = msg(
        "{isin} is redeemed. In {reference}, {money} takes the place of the {quantity} bonds.",
        isin=one.isin,
        reference=one.reference,
        money=proceeds,
        quantity=one.quantity,
    )
    # An agent pays or is paid the price, so the proceeds are a separate payment after it.
    if one.has_agent:
        name = obligations.part_reference(one, paid.workflow.reference)
        hold = {"held": True, "held_for": Obligation.HeldFor.TRADE}
        claims.create_payment(
            act, name, one.seller, one.buyer, proceeds, parent=one, request_id=paid.pk, **hold
        )
    else:
        obligations.set_net_amount(one, one.amount_minor - proceeds.minor)
        one.proceeds_minor = proceeds.minor
    make_cash_only(one)
    act.audit(one.subject, text)
    notify(act, {one.seller, one.buyer} - {CSD}, text, one.link)


def make_cash_only(one: Obligation) -> None:
    """Turn the obligation into a payment, which goes back into the cycles if it had
    been escalated.
    """
    obligations.amend(
        one,
        delivers=Obligation.Delivers.PROCEEDS,
        quantity=0,
        quantity_remainder=str(one.exact_quantity),
        locking=0,
        status=PENDING,
    )


def lapse_offers(act: Act, paid: Distribution) -> None:
    pending = GiveUpOffer.objects.filter(status=PENDING, obligation__isin=paid.product_id)
    offers = [unit_of_work.identity_map(one) for one in pending.order_by("pk")]
    prefetch_kinds(offers)
    request_conversion.apply_redemption(act, [one.workflow for one in offers])


def repay_loans(act: Act, paid: Distribution) -> None:
    on_loan = SecuritiesLoan.objects.filter(product=paid.product_id, status=ON_LOAN)
    for loan in on_loan.order_by("pk"):
        sides = (loan.to_account.participant_id, loan.from_account.participant_id)
        money = Money(paid.earned_minor(loan.outstanding or 0), paid.product.currency)
        name = f"{loan.request.key}/{paid.workflow.reference}"
        claims.create_payment(act, name, *sides, money, request_id=paid.pk)
    request_conversion.redemption_handler("loans", "loan_returns")(act, paid)
