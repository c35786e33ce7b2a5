"""The scripts of a repo, of custody business, and of the events that meet them."""

from datetime import timedelta
from decimal import Decimal

from billing.models import Charge
from core.money import from_minor
from core.refusals import Refusal
from depository.models import Request
from settlement.models import UNSETTLED
from tests.simulation.paired import meetings
from tests.simulation.paired.plans import LOT, PAR
from tests.simulation.paired.sales import SaleScript

DIVIDEND, REPAYMENT = 18, PAR // 3


def of(market):
    plan = market.plan
    market.sale = plan.sale and SaleScript(market)
    business = market.sale.run() if plan.sale else repo(market, plan.repo)
    scripts = [business, payout(market, plan.payout)]
    scripts += [split(market, one) for one in plan.splits]
    if plan.custody:
        market.endow({"P-1": 10 * LOT})
        market.fund("PQ")
        scripts += [CUSTODY[name](market) for name in plan.custody]
    return scripts + ([move(market, plan.move)] if plan.move else [])


# Events.


def payout(market, payout):
    """Each is announced on its record date, so that it is in that day's units."""
    if market.plan.security == "bond":
        yield 0, "09:05"
        for draft in Request.objects.filter(reference__startswith=market.isin, status="pending"):
            market.do(draft.reference, "approve")
    else:
        yield payout.record_day, "09:05"
        paid_on = market.date_of(market.day + payout.days_to_payment)
        terms = {"record_date": market.today, "payment_date": paid_on}
        kind, amount = {
            "dividend": ("distributions", {"amount_per_unit": market.per_unit(DIVIDEND)}),
            "repayment": ("redemptions", {"amount_per_unit": REPAYMENT, "partial": "yes"}),
            "redemption": ("redemptions", {"amount_per_unit": PAR}),
        }[payout.kind]
        market.granted(kind, "D1", **terms, **amount)
    if payout.kind in ("maturity", "redemption"):
        yield payout.record_day + payout.days_to_payment, "08:30"
        meetings.note(market, "a redemption")
    else:
        yield payout.record_day, "17:55"
        meetings.note(market, "a part repayment" if payout.kind == "repayment" else "an income")
    yield payout.record_day + payout.days_to_payment + 1, "09:05"


def split(market, split):
    yield split.record_day, "17:58"
    terms = {"record_date": market.today, "new_units": split.new, "old_units": split.old}
    market.granted("reorganisations", f"SPLIT{split.record_day}", **terms)
    yield split.record_day + 1, "08:30"
    meetings.note(market, "a split")
    yield split.record_day + 1, "09:01"


def move(market, move):
    terms = {"participant": move.participant, "receiver": "R", "scope": "clients", "reason": "Exit"}
    for day in range(move.day, move.day + 5):
        yield day, "17:50"
        meetings.note(market, "an account move", move.participant)
        try:
            market.send("account_moves", "MOVE", **terms)
        except Refusal:
            continue
        market.do("MOVE", "agree", by="R")
        market.do("MOVE", "approve")
        market.follow_moved_accounts()
        return


# A repo.


def repo(market, repo):
    quantity = market.plan.quantity
    market.endow({"S-1": quantity})
    market.fund("B" if repo.culprit == "seller" else "SB")
    yield repo.day, "08:30"
    market.price(100)
    reference = _strike(market, repo, quantity)
    yield repo.day, "13:10"
    if repo.culprit == "seller":  # It spends what it has borrowed.
        amount = market.cash("S")
        currency = market.plan.currency
        market.granted("withdrawals", participant="S", currency=currency, amount=amount)
        market.paid_in["S", currency] -= amount
    elif repo.culprit == "buyer" and repo.market != "auto":
        market.transfer("B-1", "B-2", quantity)
    while market.status(reference) == "open":
        assert market.day < 15, "The repo never ends."
        yield market.day + 1, "10:30"
        yield from _repo_day(market, repo, reference)


def _strike(market, repo, quantity):
    size = {
        "aix": {"quantity": market.units(quantity), "price": market.quoted(90)},
        "direct": {"quantity": market.units(quantity), "coefficient": -10, "risk_level": 3},
        # A bond's interest and a repayment change its value, so only shares are spent to the last.
        "auto": {"amount": quantity * PAR * (90 if market.plan.security == "share" else 50) // 100},
        "netting": {"quantity": market.units(quantity)},
    }[repo.market]
    terms = {"market": repo.market, "term_days": 7} | size
    if repo.is_from_orders:
        market.send("repo_orders", "O1", side="borrow", account="S-1", rate=14, **terms)
        market.send("repo_orders", "O2", side="lend", account="B-1", rate=14, **terms)
        return "O2-1"
    closing_price = {"closing_price": market.quoted(Decimal("90.5"))}
    terms |= closing_price if repo.is_priced_by_closing else {"rate": 14}
    market.send("repos", "R1", seller_account="S-1", buyer_account="B-1", **terms)
    return "R1"


def _repo_day(market, repo, reference):
    if market.status(reference) != "open":
        return
    closing = market.obligation(f"{reference}/close")
    if repo.revalued and market.day == repo.revalued[0] and not market.is_redeemed:
        market.price(repo.revalued[1])
        caller, payer = "BS" if repo.revalued[1] < 100 else "SB"
        if repo.market == "direct" and market.attempt(market.do, reference, "call", by=caller):
            market.attempt(market.do, reference, "pay", by=payer)
    if market.day == repo.extended_on:
        later = closing.settlement_date + timedelta(days=3)
        terms = {"by": "S", "repo": reference, "closing_date": later}
        if market.attempt(market.send, "repo_date_changes", "LONGER", **terms):
            market.do("LONGER", "agree", by="B")
    if market.obligation(closing.reference).settlement_date == market.today:
        for party in {"direct": "SB", "auto": "S"}.get(repo.market, ""):
            market.attempt(market.do, reference, "ready", by=party)
    yield market.day, "17:35"
    if market.obligation(closing.reference).status == "escalated":
        culprit = "S" if repo.culprit == "seller" else "B"
        market.send("fail_decisions", participant=culprit, method="compensation")


# P's custody business, which is open for most of the market's days.


def _pledge(market):
    accounts = {"debtor_account": "P-1", "secured_account": "Q-1"}
    terms = {"quantity": market.units(2 * LOT)}
    return market.granted("security_interests", **accounts, **terms)


def pledge(market):
    yield 0, "11:00"
    reference = _pledge(market)
    yield 4, "11:00"
    # After an account move it goes on under a longer reference.
    if found := market.requests(reference__regex=f"{reference}(-|$)", is_open=True).first():
        market.do(found.reference, "discharge", by="Q", quantity=market.units(LOT))
        yield 5, "11:00"
        for one in market.requests(status="discharging"):
            market.do(one.reference, "approve")


def notice(market):
    yield 0, "11:00"
    market.do(reference := _pledge(market), "enforce", by="Q", quantity=market.units(LOT))
    market.do(reference, "approve")
    yield 11, "09:05"


def transfer(market):
    yield 0, "11:00"
    market.transfer("P-1", "P-2", LOT, due_date=market.date_of(6))
    yield 7, "09:05"


def _with_the_registry(market, kind):
    yield 0, "11:00"
    market.granted(kind, kind, account="P-1", quantity=market.units(2 * LOT))
    yield 6, "11:00"
    market.attempt(market.do, kind, "confirm", quantity=market.units(LOT))


def loan(market):
    """It is never returned, since a split leaves a loan's quantity alone."""
    yield 0, "11:00"
    market.granted("approvals", participant="P", approval="lender")
    market.granted("approvals", participant="Q", approval="borrower")
    market.granted("lending_agreements", lender="P", borrower="Q", master="other")
    ends = {"from_account": "P-1", "to_account": "Q-1", "purpose": "market_making"}
    market.granted("loans", quantity=market.units(LOT), **ends)


def instruction(market):
    """The other side's comes a day later, and must still match."""
    yield 0, "11:00"
    terms = {"amount": LOT * PAR, "settlement_date": market.date_of(5)}
    sent = {"account": "Q-1", "counterparty": "P", "quantity": market.units(LOT)}
    # It is refused if the bond matures first.
    market.attempt(market.send, "instructions", "IN", direction="receive", **sent, **terms)
    yield 1, "11:00"
    sent = {"account": "P-1", "counterparty": "Q", "quantity": market.units(LOT)}
    market.attempt(market.send, "instructions", "OUT", direction="deliver", **sent, **terms)
    yield 6, "09:05"


CUSTODY = {
    "pledge": pledge,
    "notice": notice,
    "transfer": transfer,
    "uplift": lambda market: _with_the_registry(market, "uplifts"),
    "lodgement": lambda market: _with_the_registry(market, "lodgements"),
    "loan": loan,
    "instruction": instruction,
}


def wind_up(market):
    """Everybody pays what it owes, for as long as that brings more to pay."""
    for _ in range(4):
        yield market.day + 1, "10:00"
        owing = market.obligations(status__in=UNSETTLED).values_list("payer", "currency")
        debts = market.requests(kind__in=("repo_income", "repo_returns"), is_open=True)
        short = {*owing, *((one.waiting_on[0], market.plan.currency) for one in debts)}
        # A broker, and the new participant of an account, must need no money of their own.
        for party, currency in sorted(short):
            if market.short(party) in ("S", "B"):
                market.fund(market.short(party), currency=currency)
        for debt in debts:
            market.do(debt.reference, "pay", by=debt.waiting_on[0])
        if not (_pay_invoices(market) or short):
            return
    yield market.day, "18:10"


def _pay_invoices(market):
    unpaid = {}
    charges = Charge.objects.filter(participant__code__startswith=market.prefix)
    for one in charges.exclude(invoice=None).order_by("pk"):
        key = (one.participant_id, one.currency)
        # Those of the depository's own fees rank last, and would only take time.
        if one.unpaid_minor and not one.kind.endswith("_fee"):
            unpaid[key] = unpaid.get(key, 0) + one.unpaid_minor
    for (party, currency), amount in unpaid.items():
        terms = {"participant": party, "currency": currency, "amount": from_minor(amount)}
        market.send("invoice_payments", **terms)
    return bool(unpaid)
