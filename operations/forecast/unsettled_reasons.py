"""Explains why an obligation is pending or failing, and what would make it settle.

No reason reveals another participant's balance.
"""

from datetime import date, datetime
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from billing.debts import MARGIN
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Link
from core.messages import Message, msg
from core.money import Money, as_decimal, round_up
from fails.models import BUYER, SELLER
from ledger.book_types import is_cash
from operations.forecast import cash_positions
from operations.forecast.cash_positions import CashPosition
from operations.models import ForecastRisk
from settlement.models import ESCALATED, REPO_CLOSE, Obligation


class UnsettledReason(NamedTuple):
    sentence: Message
    # ISO 20022's pending or failing reason.
    iso_code: str
    cure: Link | None = None


def unsettled_reason(act: Act, one: Obligation, party: str) -> UnsettledReason:
    """The reason as `party` may know it. Staff are told about whichever side is short."""
    if one.status == ESCALATED:
        return UnsettledReason(
            msg("It is escalated, and awaits the depository's decision."), "OTHR"
        )
    if not one.settlement_date:
        return UnsettledReason(msg("It falls due once the broker's trade is made."), "FUTU")
    risks = risks_of(act, one, party)
    if one.held and not (risks and risks[0].party == party and one.origin == REPO_CLOSE):
        return _hold_reason(one, party)
    if not risks:
        if one.settlement_date > act.day:
            return UnsettledReason(
                msg(
                    "It is due on {day}, and nothing is known to be lacking.",
                    day=one.settlement_date,
                ),
                "FUTU",
            )
        return UnsettledReason(msg("It should settle in the next cycle."), "CYCL")
    risk = risks[0]
    lacks_securities = risk.side == SELLER
    if party not in (risk.party, CSD):
        if lacks_securities:
            return UnsettledReason(
                msg("The seller is short of securities. You need do nothing."), "CLAC"
            )
        if one.is_payment:
            return UnsettledReason(msg("The payer is short of money. You need do nothing."), "CMON")
        return UnsettledReason(msg("The buyer is short of money. You need do nothing."), "CMON")
    holder, asset = (
        (one.seller_account, one.isin) if lacks_securities else (one.payer, one.currency)
    )
    if cash := _cash_behind(act, one, risk, party):
        sentence, cure = funding_remedy(act, cash)
    else:
        sentence, cure = remedy(act, holder, asset, int(risk.missing), max(risk.day, act.day))
    if not risk.is_own_fault:
        sentence = msg(
            "It waits for a receipt that another has failed on. To settle it anyway: {remedy}",
            remedy=sentence,
        )
    return UnsettledReason(sentence, "LACK" if lacks_securities else "MONY", cure)


def risks_of(act: Act, one: Obligation, party: str) -> list[ForecastRisk]:
    """The obligation's forecast risks that still apply, with the party's own first."""
    risks = (risk for risk in one.risks.all() if not _is_funded(act, one, risk, party))
    return sorted(risks, key=lambda risk: risk.party != party)


def _cash_behind(act: Act, one: Obligation, risk: ForecastRisk, party: str) -> CashPosition | None:
    """The payer's cash position, if a lack of its own cash is the risk.

    Cash is not paid in for one obligation, so the remedy is to fund the whole position.
    """
    lacks_own_cash = risk.side == BUYER and risk.party == one.payer and not one.earmark_id
    if lacks_own_cash and party in (risk.party, CSD):
        return cash_positions.position_on(act, risk.day, (one.payer, one.currency), party)
    return None


def _is_funded(act: Act, one: Obligation, risk: ForecastRisk, party: str) -> bool:
    """Whether the missing cash has arrived since the forecast was made."""
    cash = _cash_behind(act, one, risk, party)
    return cash is not None and not cash.to_fund.minor


def funding_remedy(act: Act, cash: CashPosition) -> tuple[Message, Link | None]:
    sentence, cure = remedy(act, cash.party, cash.currency, cash.to_fund.minor, cash.day)
    if cure and cash.repayment_minor:  # A further advance need not cover the earlier one.
        cure = remedy(act, cash.party, cash.currency, cash.lacking_minor, cash.day)[1]
    if cash.arrears_minor and not act.actor.is_staff:
        arrears = Money(cash.arrears_minor, cash.currency)
        sentence = msg("{note} Your margin arrears are {money}.", note=sentence, money=arrears)
        # The guarantee fund does not advance margin.
        cure = Link(_("Debts"), "list", "debts", {"kind": MARGIN})
    return sentence, cure


def deadline_on(act: Act, day: date) -> datetime:
    """The funding deadline until it has passed, and then the cut-off."""
    deadline = act.calendar.at(day, Time.FUNDING)
    return deadline if act.as_of < deadline else act.calendar.at(day, Time.CUT_OFF)


def remedy(
    act: Act, holder: str, asset: str, missing: int, day: date
) -> tuple[Message, Link | None]:
    deadline = deadline_on(act, day)
    by = deadline.time() if day == act.day else deadline
    if is_cash(asset):
        money = Money(round_up(missing, asset), asset)
        sentence = msg(
            "Pay in {money} more for {holder} by {by}.",
            money=money,
            holder=holder,
            by=by,
        )
        filled = {
            "currency": asset,
            "amount": str(as_decimal(money)),
            "settlement_date": str(day),
        }
        cure = Link(_("Money in transit?"), "new", "facilitations", filled)
    else:
        sentence = msg(
            "Deliver {quantity} more of {isin} to {holder} by {by}.",
            quantity=missing,
            isin=asset,
            holder=holder,
            by=by,
        )
        filled = {"account": holder, "isin": asset, "quantity": str(missing)}
        cure = Link(_("Deliver them"), "deliver", query=filled)
    return sentence, cure if act.actor.may_write and not act.actor.is_staff else None


def _hold_reason(one: Obligation, party: str) -> UnsettledReason:
    if one.origin == REPO_CLOSE:
        link = Link(_("Open the repo"), "request", one.request_id)
        return UnsettledReason(
            msg("It settles on its day, once the sides have said that they are ready."),
            "FUTU",
            link,
        )
    if one.is_held_for(Obligation.HeldFor.ISSUER):
        return UnsettledReason(msg("It is paid once the issuer has paid the holders."), "LINK")
    if one.is_held_for(Obligation.HeldFor.TRADE):
        return UnsettledReason(msg("It is paid once its trade has settled."), "LINK")
    if one.is_held_for(Obligation.HeldFor.CONFIRMER):
        return UnsettledReason(msg("It waits for an account's confirmer (Rules 25)."), "PRCY")
    if one.is_held_for(Obligation.HeldFor.AGENT_PAYMENT):
        return UnsettledReason(
            msg("It waits for the buyer to pay its agent in the alternative currency."), "LINK"
        )
    own = one.instructions.filter(owner=party, on_hold=True).first()
    if own:
        return UnsettledReason(
            msg("You have put it on hold."), "PREA", Link(_("Release"), "request", own.pk)
        )
    return UnsettledReason(msg("It is on hold."), "PRCY")
