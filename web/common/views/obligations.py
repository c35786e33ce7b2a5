"""The detail pages of an obligation and of its fail."""

from contextlib import suppress
from datetime import datetime

from django.db.models import Min, Q
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from billing.models import Charge
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Badge, Block, Buttons, Document, Facts, Link, Named, Note, Steps, Table
from core.messages import Translatable, label_for, msg
from core.money import Money, as_decimal, figure, round_down
from core.refusals import Refusal
from depository.models import Participant
from fails import knock_on, recommendations
from fails.kinds.cancellations import FailCancellation
from fails.kinds.decisions import FailDecision
from fails.models import Fail, MarketOrder
from fails.order_progress import OrderProgress
from gateway.iso20022 import outbound
from operations.forecast import unsettled_reasons
from operations.kinds.corrections import Correction, upheld_challenge
from settlement.models import CLAIM, EXCHANGE, MARKETS, PENDING, UNSETTLED, Obligation
from web.common.listing import visible_to_actor
from web.common.page_context import PageContext
from web.common.responses import download, render_document
from web.common.stages import obligations as stages
from web.common.views.requests import history_table


def obligation(ctx: PageContext, number: int) -> HttpResponse:
    act, one = ctx.act, get_object_or_404(Obligation.seen_by(ctx.actor), pk=number)
    if ctx.request.GET.get("format") == "xml":
        name, content = outbound.obligation_advice(act, one, act.actor.party)
        return download(content, f"{name}-{one.reference}.xml", "application/xml")
    related = Obligation.seen_by(act.actor).filter(Q(parent=one) | Q(pk=one.parent_id or 0))
    rows = [
        (
            other.link,
            label_for(other.origin),
            Named.of("participant", other.payer),
            Named.of("participant", other.payee),
            None if other.is_payment else other.quantity,
            other.money,
            Badge(other.status),
        )
        for other in related
    ]
    columns = [
        _("Obligation"),
        _("Kind"),
        _("Paid by"),
        _("Paid to"),
        _("Quantity"),
        _("Amount"),
        _("Status"),
    ]
    blocks = [
        Steps("", stages.of_obligation(act, one)),
        Buttons([*_cure(act, one), *_links(act, one)]),
        Facts("", _terms(act, one)),
        *(block for made in Correction.made_to(one) for block in made.explain(act)),
        *([Table(_("Related obligations"), columns, rows)] if rows else []),
        _history(act, one),
    ]
    return render_document(
        ctx, Document(msg("Obligation {reference}", reference=one.reference), blocks)
    )


def fail(ctx: PageContext, number: int) -> HttpResponse:
    act = ctx.act
    sides = list(
        Fail.seen_by(act.actor)
        .filter(obligation=number)
        .select_related("obligation")
        .order_by("-side")
    )
    if not sides:
        raise Http404
    one = sides[0].obligation
    blocks: list[Block] = [
        Steps("", stages.of_obligation(act, one)),
        Buttons(_cure(act, one)),
        *(_judgement(act, side) for side in sides),
    ]
    if act.actor.is_staff:
        deciding = [block for side in sides for block in _decision_blocks(act, side)]
        blocks += deciding or [knock_on.chain_diagram(sides)]
        failing = sorted({side.participant for side in sides} - {CSD})
        links = [
            Link(msg("Open business of {participant}", participant=code), "open_business", code)
            for code in failing
        ]
        blocks.append(Buttons(links))
    elif one.status in UNSETTLED and act.actor.may_write:
        cancellation = FailCancellation()
        cancellation.obligation = one
        if cancellation.is_injured(act.actor.party):
            named = {"obligation": one.reference}
            blocks.append(Buttons([Link(cancellation.title, "new", cancellation.name, named)]))
    charged = Charge.objects.filter(reference=one.reference, amount_minor__gt=0)
    charges = visible_to_actor(act, charged).order_by("pk")
    rows = [
        (
            c.day,
            Named.of("participant", c.participant_id),
            label_for(c.kind),
            Money(c.amount_minor, c.currency),
            figure(c.paid_minor, c.currency),
            c.invoice and c.invoice.link,
        )
        for c in charges
    ]
    blocks += [
        Table(
            _("Charges"),
            [_("Date"), _("Participant"), _("Kind"), _("Amount"), _("Paid"), _("Invoice")],
            rows,
            _("None."),
        ),
        Facts(_("Obligation"), _terms(act, one)),
        _history(act, one),
    ]
    return render_document(
        ctx, Document(msg("Fail of {reference}", reference=one.reference), blocks)
    )


def _history(act: Act, one: Obligation) -> Table:
    implied: list[tuple[datetime, Translatable]] = [(one.traded_at, _("Traded"))]
    if withdrawn_at := one.fails.aggregate(at=Min("withdrawn_at"))["at"]:
        implied.append((withdrawn_at, _("It failed, and is no longer included in the cycles.")))
    if settled_at := stages.settled_at(one):
        implied.append((settled_at, _("Settled")))
    return history_table(act, one.subject, implied)


def _terms(act: Act, one: Obligation) -> list[tuple[Translatable, object]]:
    is_claim = one.origin == CLAIM
    facts: list[tuple[Translatable, object]] = [
        (_("Status"), Badge(one.status)),
        (_("Kind"), label_for(one.origin)),
        (_("Seller"), not is_claim and Named.of("participant", one.seller)),
        (
            _("Payee's account") if is_claim else _("Seller's account"),
            act.actor.sees(one.seller) and Named.of("account", one.seller_account),
        ),
        (_("Buyer"), not is_claim and Named.of("participant", one.buyer)),
        (
            _("Payer's account") if is_claim else _("Buyer's account"),
            act.actor.sees(one.buyer) and Named.of("account", one.buyer_account),
        ),
        (_("Security"), Named.of("product", one.isin)),
        (_("Quantity"), one.quantity),
        (_("Price"), one.price),
        (_("Amount"), one.money),
        (
            _("Paid by"),
            (one.payer != one.buyer or not one.quantity) and Named.of("participant", one.payer),
        ),
        (
            _("Paid to"),
            (one.payee != one.seller or not one.quantity) and Named.of("participant", one.payee),
        ),
        (_("Traded"), one.traded_at),
        (_("Settlement date"), one.settlement_date),
        (_("Settled"), one.settled_on and [one.settled_on, label_for(one.settled_in)]),
        (_("Request"), one.request and one.request.is_seen_by(act.actor) and one.request.link),
    ]
    return [(label, value) for label, value in facts if value]


def _cure(act: Act, one: Obligation) -> list[Link]:
    if one.status not in UNSETTLED:
        return []
    cure = unsettled_reasons.unsettled_reason(act, one, act.actor.party).cure
    return [cure] if cure else []


def _links(act: Act, one: Obligation) -> list[Link]:
    links, named = [], {"obligation": one.reference}
    if one.fails.exists():
        links.append(Link(_("See the fail"), "fail", one.pk))
    if act.actor.is_staff:
        if act.actor.may_write and one.status in UNSETTLED and one.origin in MARKETS:
            links.append(Link(Correction.title, "new", Correction.name, named))
            is_in_time = act.day <= act.calendar.last_day(one.trade_date)
            if one.origin != EXCHANGE or is_in_time or upheld_challenge(one):
                links.append(Link(_("Cancel a trade"), "new", "trade_cancellations", named))
        return links
    if act.actor.may_write and one.origin == EXCHANGE and one.status == PENDING:
        if act.as_of < act.calendar.next_business_day_deadline(one.trade_date, Time.GIVE_UPS_BY):
            side = "seller" if one.seller == act.actor.party else "buyer"
            filled = named | {"side": side, "quantity": str(one.quantity)}
            links.append(Link(_("Give-up"), "new", "give_ups", filled))
        if act.as_of < act.calendar.next_business_day_deadline(one.trade_date, Time.CHALLENGES_BY):
            filled = named | {"trade_date": str(one.trade_date)}
            links.append(Link(_("Challenge"), "new", "challenges", filled))
    return [*links, Link("ISO 20022", "obligation", one.pk, {"format": "xml"})]


def _judgement(act: Act, side: Fail) -> Facts:
    one = side.obligation
    facts: list[tuple[Translatable, object]] = [
        (_("Status"), Badge(side.status)),
        (_("Failing participant"), Named.of("participant", side.participant)),
        (_("Cause"), label_for(side.cause)),
        (_("Injured"), Named.of("participant", side.injured)),
    ]
    if side.fair_price is not None:
        facts += [
            (_("Adjusted fair price"), side.fair_price),
            (_("Compensation"), Money(side.compensation_minor, one.currency)),
            (_("Paid out"), Money(side.paid_out_minor, one.currency)),
        ]
    if act.actor.is_staff and (order := MarketOrder.objects.filter(fail=side).first()):
        facts += [
            (_("Replacement"), order.replacement.link),
            (_("Advance to the broker"), Money(order.advance_minor, one.currency)),
            (_("The broker's trade"), [one.obligation.link for one in OrderProgress(order).trades]),
        ]
        if order.to_buy:
            state = Badge("overdue" if order.flagged else "unfilled")
            facts.append((_("Still to trade"), [abs(order.to_buy), state]))
    return Facts("", facts)


def _decision_blocks(act: Act, side: Fail) -> list[Block]:
    """For staff: the recommendation, the likely compensation, and links to prefilled forms."""
    is_unfilled = MarketOrder.objects.filter(fail=side).exclude(to_buy=0).exists()
    if not side.undecided_since and not is_unfilled:
        return []
    named = {"participant": side.participant, "obligation": side.obligation.reference}
    cost, currency = recommendations.estimated_cost(act, side)
    advance = {"advance": str(as_decimal(Money(round_down(cost * 11 // 10, currency), currency)))}
    links = [
        Link(_("Link a broker's fill"), "new", "fills", {"obligation": named["obligation"]})
    ] * is_unfilled
    blocks: list[Block] = []
    for method in (
        recommendations.COMPENSATION,
        recommendations.market_method(side),
        recommendations.CANCEL,
    ):
        with suppress(Refusal):
            recommendations.fails_to_decide(act, side.participant, method, side.obligation)
            filled = (
                named | {"method": method} | (advance if method == recommendations.BUY_IN else {})
            )
            links.append(
                Link(
                    msg("Decide: {method}", method=label_for(method)),
                    "new",
                    FailDecision.name,
                    filled,
                )
            )
    if not side.undecided_since and not recommendations.unfilled_order(side):
        return [Buttons(links)] if act.actor.may_write else []
    trial = FailDecision()
    vars(trial).update(
        participant=Participant(code=side.participant),
        method=recommendations.COMPENSATION,
        obligation=side.obligation,
    )
    try:
        blocks += trial.preview_details(act)
    except Refusal as refusal:
        advice = recommendations.recommend(act, [side])
        blocks += [
            Note(advice.sentence),
            Note(refusal.phrase, warning=True),
            knock_on.chain_diagram([side]),
        ]
    return [*blocks, Buttons(links)] if act.actor.may_write else blocks
