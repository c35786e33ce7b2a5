"""What a bond's full redemption does to unsettled business: its proceeds take the bonds' place."""

from core import batch
from core.actors import CSD
from core.acts import Act
from core.money import Money
from core.phrases import say
from depository import converting
from depository.kinds.lending import ON_LOAN
from depository.models import Distribution, SecuritiesLoan
from depository.notices import notify
from depository.requests.kinds import load_papers
from settlement import claims, obligations
from settlement.models import MARKETS, PENDING, REPLACEMENT, UNSETTLED, GiveUpOffer, Obligation


def convert(act: Act, paid: Distribution) -> None:
    """A repo sees to its own legs, and a broker's order to a replacement that has no date yet."""
    unsettled = Obligation.objects.filter(
        isin=paid.product_id,
        status__in=UNSETTLED,
        origin__in=(*MARKETS, REPLACEMENT),
        delivers=Obligation.Delivers.SECURITIES,
        settlement_date__isnull=False,
    )
    for one in [batch.known(one) for one in unsettled.order_by("pk")]:
        take_proceeds(act, paid, one)


def take_proceeds(act: Act, paid: Distribution, one: Obligation) -> None:
    """They are netted into its amount, so that neither side pays without being paid."""
    proceeds = Money(paid.earned_minor(one.quantity), one.currency)
    text = say(
        "{isin} is redeemed. In {reference}, {money} takes the place of the {quantity} bonds.",
        isin=one.isin,
        reference=one.reference,
        money=proceeds,
        quantity=one.quantity,
    )
    if one.has_agent:  # Another party pays or is paid its price, so the proceeds follow that.
        name = obligations.part_reference(one, paid.paper.reference)
        hold = {"held": True, "held_for": Obligation.HeldFor.TRADE}
        claims.owe(
            act, name, one.seller, one.buyer, proceeds, parent=one, request_id=paid.pk, **hold
        )
    else:
        obligations.set_net_amount(one, one.amount_minor - proceeds.minor)
        one.proceeds_minor = proceeds.minor
    leave_out_bonds(one)
    act.record(one.subject, text)
    notify(act, {one.seller, one.buyer} - {CSD}, text, one.link)


def leave_out_bonds(one: Obligation) -> None:
    """What is left is a payment, which goes back into the cycles if it had been escalated."""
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
    offers = [batch.known(one) for one in pending.order_by("pk")]
    load_papers(offers)
    converting.tell_of_redemption(act, [one.paper for one in offers])


def repay_loans(act: Act, paid: Distribution) -> None:
    on_loan = SecuritiesLoan.objects.filter(product=paid.product_id, status=ON_LOAN)
    for loan in on_loan.order_by("pk"):
        sides = (loan.to_account.participant_id, loan.from_account.participant_id)
        money = Money(paid.earned_minor(loan.outstanding or 0), paid.paper.product.currency)
        name = f"{loan.request.key}/{paid.paper.reference}"
        claims.owe(act, name, *sides, money, request_id=paid.pk)
    converting.redeeming("loans", "loan_returns")(act, paid)
