"""Why an obligation is unsettled and what would cure it, revealing nobody else's balance."""

from datetime import date, datetime
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from billing.debts import MARGIN
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.money import Money, from_minor
from core.phrases import Phrase, say
from core.sheets import Link
from fails.models import BUYER, SELLER
from ledger.sorts import is_cash
from operations import cash_positions
from operations.cash_positions import CashPosition
from operations.models import Risk
from settlement.models import ESCALATED, REPO_CLOSE, Obligation


class Reason(NamedTuple):
    sentence: Phrase
    # ISO 20022's pending or failing reason.
    iso_code: str
    cure: Link | None = None


def why(act: Act, one: Obligation, party: str) -> Reason:
    """As `party` may know it. Staff, who are party to nothing, are told of the side that lacks."""
    if one.status == ESCALATED:
        return Reason(say("It is escalated, and awaits the depository's decision."), "OTHR")
    if not one.settlement_date:
        return Reason(say("It falls due once the broker's trade is made."), "FUTU")
    risks = risks_of(act, one, party)
    if one.held and not (risks and risks[0].party == party and one.origin == REPO_CLOSE):
        return _held(one, party)
    if not risks:
        if one.settlement_date > act.day:
            return Reason(
                say(
                    "It is due on {day}, and nothing is known to be lacking.",
                    day=one.settlement_date,
                ),
                "FUTU",
            )
        return Reason(say("It should settle in the next cycle."), "CYCL")
    risk = risks[0]
    lacks_securities = risk.side == SELLER
    if party not in (risk.party, CSD):
        if lacks_securities:
            return Reason(say("The seller is short of securities. You need do nothing."), "CLAC")
        return Reason(say("The buyer is short of money. You need do nothing."), "CMON")
    holder, asset = (
        (one.seller_account, one.isin) if lacks_securities else (one.payer, one.currency)
    )
    if cash := _cash_behind(act, one, risk, party):
        sentence, cure = funding(act, cash)
    else:
        sentence, cure = remedy(act, holder, asset, int(risk.missing), max(risk.day, act.day))
    if not risk.is_own_fault:
        sentence = say(
            "It waits for a receipt that another has failed on. To settle it anyway: {remedy}",
            remedy=sentence,
        )
    return Reason(sentence, "LACK" if lacks_securities else "MONY", cure)


def risks_of(act: Act, one: Obligation, party: str) -> list[Risk]:
    """Those of the forecast that still stand, with the party's own first."""
    risks = (risk for risk in one.risks.all() if not _is_funded(act, one, risk, party))
    return sorted(risks, key=lambda risk: risk.party != party)


def _cash_behind(act: Act, one: Obligation, risk: Risk, party: str) -> CashPosition | None:
    """Cash is paid in for no one obligation, so what cures any is all that is still to fund."""
    lacks_own_cash = risk.side == BUYER and risk.party == one.payer and not one.earmark_id
    if lacks_own_cash and party in (risk.party, CSD):
        return cash_positions.on(act, risk.day, (one.payer, one.currency), party)
    return None


def _is_funded(act: Act, one: Obligation, risk: Risk, party: str) -> bool:
    """The money may have come since the forecast was made."""
    cash = _cash_behind(act, one, risk, party)
    return cash is not None and not cash.to_fund.minor


def funding(act: Act, cash: CashPosition) -> tuple[Phrase, Link | None]:
    sentence, cure = remedy(act, cash.party, cash.currency, cash.to_fund.minor, cash.day)
    if cash.arrears_minor and not act.actor.is_staff:
        arrears = Money(cash.arrears_minor, cash.currency)
        sentence = say("{note} Your margin arrears are {money}.", note=sentence, money=arrears)
        cure = Link(_("Debts"), "list", "debts", {"kind": MARGIN})  # The fund advances no margin.
    return sentence, cure


def deadline_on(act: Act, day: date) -> datetime:
    """The funding deadline while it is ahead, and after it the cut-off."""
    deadline = act.calendar.at(day, Time.FUNDING)
    return deadline if act.as_of < deadline else act.calendar.at(day, Time.CUT_OFF)


def remedy(
    act: Act, holder: str, asset: str, missing: int, day: date
) -> tuple[Phrase, Link | None]:
    deadline = deadline_on(act, day)
    by = deadline.time() if day == act.day else deadline
    if is_cash(asset):
        sentence = say(
            "Pay in {money} more for {holder} by {by}.",
            money=Money(missing, asset),
            holder=holder,
            by=by,
        )
        filled = {
            "currency": asset,
            "amount": str(from_minor(missing)),
            "settlement_date": str(day),
        }
        cure = Link(_("Money in transit?"), "new", "facilitations", filled)
    else:
        sentence = say(
            "Deliver {quantity} more of {isin} to {holder} by {by}.",
            quantity=missing,
            isin=asset,
            holder=holder,
            by=by,
        )
        filled = {"account": holder, "isin": asset, "quantity": str(missing)}
        cure = Link(_("Deliver them"), "deliver", query=filled)
    return sentence, cure if act.actor.may_write and not act.actor.is_staff else None


def _held(one: Obligation, party: str) -> Reason:
    if one.origin == REPO_CLOSE:
        link = Link(_("Open the repo"), "request", one.request_id)
        return Reason(
            say("It settles on its day, once the sides have said that they are ready."),
            "FUTU",
            link,
        )
    if one.is_held_for(Obligation.HeldFor.ISSUER):
        return Reason(say("It is paid once the issuer has paid the holders."), "LINK")
    if one.is_held_for(Obligation.HeldFor.TRADE):
        return Reason(say("It is paid once its trade has settled."), "LINK")
    if one.is_held_for(Obligation.HeldFor.CONFIRMER):
        return Reason(say("It waits for an account's confirmer (Rules 25)."), "PRCY")
    if one.is_held_for(Obligation.HeldFor.AGENT_PAYMENT):
        return Reason(
            say("It waits for the buyer to pay its agent in the alternative currency."), "LINK"
        )
    own = one.instructions.filter(owner=party, on_hold=True).first()
    if own:
        return Reason(
            say("You have put it on hold."), "PREA", Link(_("Release"), "request", own.pk)
        )
    return Reason(say("It is on hold."), "PRCY")
