"""Market claims: a seller that is late passes on what it earns on the buyer's securities."""

from django.db.models import F, Q, QuerySet

from core import batch
from core.acts import Act
from core.phrases import Phrase
from depository.models import Distribution
from ledger.mandates import mandated
from settlement import obligations
from settlement.models import CLAIM, GROSS, MARKETS, PENDING, SETTLED, UNSETTLED, Obligation


def raise_claims(act: Act, one: Distribution) -> None:
    """At the record date's close. They are held until the issuer has paid."""
    is_past = act.day > one.record_date or bool(act.set_aside_at)
    _claim(act, one, _undelivered(one, is_past).filter(settlement_date__lte=one.record_date))


def raise_for_old_nominal(act: Act, part: Distribution) -> None:
    """A trade that was priced on the old nominal gets the part repaid, whenever it is due."""
    claimed = Obligation.objects.filter(request=part.pk, parent__isnull=False).values("parent")
    trades = _undelivered(part, is_past=True)
    _claim(act, part, trades.exclude(pk__in=claimed).exclude(parent__in=claimed))


def _undelivered(one: Distribution, is_past: bool) -> QuerySet[Obligation]:
    was_unsettled = Q(status__in=UNSETTLED)
    if is_past:
        was_unsettled |= Q(status=SETTLED, settled_on__gt=one.record_date)
    return Obligation.objects.filter(was_unsettled, isin=one.product_id, origin__in=MARKETS)


def _claim(act: Act, one: Distribution, late: QuerySet[Obligation]) -> None:
    trades = list(late.exclude(seller=F("buyer")).order_by("pk"))
    names = [obligations.part_reference(trade, one.paper.reference) for trade in trades]
    obligations.reserve_references(names)
    for trade, name in zip(trades, names, strict=True):
        owe(
            act,
            one,
            name,
            trade.seller,
            trade.buyer,
            one.earned_minor(trade.quantity),
            parent=trade,
            held=True,
        )


def owe(
    act: Act, one: Distribution, reference: str, payer: str, payee: str, size: int, **more: object
) -> None:
    currency = one.paper.product.currency
    if size and payer != payee:
        with mandated(act, (payer, currency)):  # It is paid what is another's.
            obligations.create(
                act,
                reference,
                origin=CLAIM,
                stream=GROSS,
                request_id=one.pk,
                seller=payee,
                buyer=payer,
                currency=currency,
                amount_minor=size,
                settlement_date=act.calendar.settlement_day_from(max(act.day, one.payment_date)),
                **more,
            )


def release(act: Act, one: Distribution) -> None:
    for claim in _held(one):
        due = act.calendar.settlement_day_from(act.day)
        obligations.amend(batch.known(claim), held=False, settlement_date=due)


def drop(act: Act, one: Distribution, why: Phrase) -> None:
    obligations.cancel(act, [batch.known(claim) for claim in _held(one)], why)


def _held(one: Distribution) -> QuerySet[Obligation]:
    return Obligation.objects.filter(request=one.pk, status=PENDING, held=True).order_by("pk")
