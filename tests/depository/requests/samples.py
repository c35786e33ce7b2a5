"""A market in which one request of every kind can be sent, and those requests."""

from billing.models import Invoice
from cash.models import BankEntry, Reconciliation
from core.actors import APPLICANT
from gateway.uploads import file_kinds
from tests import factories as rows
from tests.cash.test_bank import camt, entry, payment
from tests.market import BIC, BOND, DOLLAR, IBAN, NOTE, SHARE, Market

TODAY, LATER, FAR_OFF = "2026-05-05", "2026-05-20", "2027-01-01"
SERIES, UNISSUED = "US-6.26", "KZX000000054"
LOAN = {"to_account": "C-H", "isin": BOND, "purpose": "market_making", "quantity": 5}
DIRECT = {"market": "direct", "isin": BOND, "price": "", "coefficient": -10, "risk_level": 3}
AUTO = {"market": "auto", "isin": BOND, "price": "", "quantity": "", "amount": 900}
FUTURE = {"series": SERIES, "quantity": 1, "price": 500, "seller": "A", "buyer": "B"}
PERSON = {"participant": "A", "name": "Aliya", "position": "Head", "email": "a@example.invalid"}


def stage():
    """April is invoiced, and two of C's deliveries have escalated, one of them to a buy-in."""
    market = Market("2026-04-27 10:00")
    market.send("fees", activity="account", price=10)
    market.take("products", [rows.ProductRow(isin=UNISSUED)])
    market.send("rates", currency="USD", rate=500)
    for party in "ABCK":
        market.credit(party, 1_000_000)
        market.credit(party, 1_000_000, "USD")
    for isin in (SHARE, DOLLAR, BOND):
        market.give("A-H", 10_000, isin)
    for reference in ("FAILED", "BOUGHT-IN"):
        market.trade(reference, "C-H", "B-H", 10, 10)
    market.at(f"{TODAY} 12:10")
    for isin in (SHARE, DOLLAR, BOND, NOTE):
        market.price(10, isin)
    buy_in = {"method": "buy_in", "obligation": "BOUGHT-IN", "broker_account": "X-CSD"}
    market.send("fail_decisions", participant="C", advance=1000, **buy_in)
    market.trade("FILL", "A-H", "X-CSD", 10, 10)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    for party, approval in (("A", "lender"), ("C", "borrower"), ("A", "uploader")):
        market.granted("approvals", participant=party, approval=approval)
    market.granted("lending_agreements", borrower="C", lender="A", master="gmsla_2010")
    market.granted("market_maker_registrations", participant="C", isin=BOND)
    market.granted("loans", "LOAN", **rows.TransferRow(**LOAN))
    market.send("repos", "DIRECT", **rows.RepoRow(**DIRECT, quantity=100))
    market.send("repos", "AUTO", **rows.RepoRow(**AUTO | {"isin": NOTE}))
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    market.granted("responsible_persons", "PERSON", **PERSON)
    market.do("PERSON", "call_for_certificate", due_date=LATER)
    market.person("submitter", "A", name="aliya")
    market.send("registry_holdings", date=TODAY, isin=SHARE, quantity=1)
    staff, statement = market.act().actor, camt(entry(7, payment("Whose?")))
    file_kinds.get_file_kind(staff, "bank_statement").take(
        staff, market.now, statement, file_kinds.ImportOptions()
    )
    return market


def samples():
    repo, dates = {"repo": "DIRECT"}, {"record_date": LATER, "payment_date": LATER}
    client = {"participant": "A", "nin": "N0002", "holder": "Dana"}
    bank = {"currency": "USD", "iban": IBAN, "bic": BIC}
    return {
        "account_amendments": {"account": "X-CSD", "holder": "Dana"},
        "account_closures": {"account": "K-S"},
        "account_moves": {
            "by": "K",
            "participant": "K",
            "receiver": "B",
            "scope": "clients",
            "reason": "Leaving",
        },
        "account_openings": {"participant": "B", "type": "domestic_omnibus"},
        "accounts": rows.AccountRow(account="B-2", type="foreign_omnibus"),
        "applications": {
            "by": APPLICANT,
            **rows.ParticipantRow(),
            "account_types": "house settlement",
            "username": "newcomer",
            "email": "new@example.invalid",
            "has_connection": "yes",
            "has_it_support": "yes",
            "has_recovery_site": "yes",
            "has_continuity_plan": "yes",
        },
        "approvals": {"participant": "B", "approval": "lender"},
        "bank_accounts": {"participant": "B", **bank},
        "break_notes": {"break": Reconciliation.objects.get(), "note": "Asked"},
        "break_resolutions": {
            "break": Reconciliation.objects.get(),
            "cause": "their_error",
            "explanation": "Admitted",
        },
        "bulk_accounts": client,
        # Not a day closed, which has to move each thing that is due on it.
        "calendar": {"date": "2026-05-16", "kind": "settlement"},
        "cash_credits": rows.CashRow(),
        "challenges": {"participant": "A", "trade_date": TODAY, "grounds": "Not ours"},
        "compliance_certificates": {"person": "A/PERSON", "period_end": "2026-03-31"},
        "concentration_limits": {"isin": SHARE, "limit": 100, "rate": 20, "from": "2026-05-15"},
        "currency_agreements": {
            "participant": "A",
            "agent": "K",
            "isin": DOLLAR,
            "currency": "KZT",
            "rate": 500,
            "valid_until": FAR_OFF,
        },
        "currency_eligibility": {"isin": SHARE, "currency": "USD"},
        "distributions": {"isin": SHARE, "amount_per_unit": 1, **dates},
        "decision_sets": {"participant": "C", "decisions": "FAILED compensation 5"},
        "defaults": {"participant": "K", "reason": "Insolvent"},
        "facilitations": rows.CashRow(participant="X", settlement_date="2026-05-06"),
        "fail_cancellations": {"by": "B", "obligation": "FAILED"},
        "fail_decisions": {"participant": "C", "method": "compensation", "obligation": "FAILED"},
        "fees": {"activity": "transfer", "price": 1},
        "fills": {"obligation": "BOUGHT-IN", "trade": "FILL"},
        "futures_contracts": {
            "code": "EU",
            "underlying": "EUR/KZT",
            "lot": 100,
            "tick": "0.05",
            "tick_value": 5,
        },
        "futures_deals": {"by": "A", **FUTURE},
        "futures_decisions": {
            "series": SERIES,
            "last_day": LATER,
            "execution_day": "2026-05-21",
            "reason": "Board",
        },
        "futures_prices": {"series": SERIES, "price": 500},
        "futures_trades": FUTURE,
        "give_ups": rows.GiveUpRow(),
        "holdings": {"account": "B-H", "isin": UNISSUED, "quantity": 1},
        "instructions": rows.InstructionRow(settlement_date=TODAY),
        "invoice_payments": rows.CashRow(amount=1),
        "invoice_queries": {"invoice": Invoice.objects.get(participant="A"), "question": "Why?"},
        "issuer_bans": {"issuer": "Altai", "grounds": "late_coupon"},
        "issuer_events": {"issuer": "Altai", "event": "reorganisation"},
        "legal_details": {"participant": "A", "name": "Broker A JSC", "address": "Astana"},
        "lending_agreements": {"borrower": "C", "lender": "A", "master": "other"},
        "loan_returns": rows.TransferRow(
            loan="A/LOAN", isin=BOND, from_account="C-H", to_account="A-H"
        ),
        "loans": rows.TransferRow(**LOAN),
        "lodgements": rows.LodgementRow(),
        "market_maker_registrations": {"participant": "C", "isin": NOTE},
        "market_notices": {"heading": "News", "text": "None."},
        "nominee_accounts": client,
        "obligation_corrections": {"obligation": "T1", "reason": "Typo", "quantity": 9},
        "offerings": {
            "isin": SHARE,
            "uploader": "A",
            "seller_account": "A-H",
            "participants": "B",
            "price": 10,
            "first_day": TODAY,
            "last_day": LATER,
        },
        "parameters": {"name": "tax_percent", "value": 12},
        "participant_statuses": {"participant": "K", "status": "suspended", "reason": "Late"},
        "participants": rows.ParticipantRow(),
        "powers_of_attorney": {"participant": "A", "username": "aliya", "valid_until": FAR_OFF},
        "preferences": {"participant": "A", "four_eyes": "no"},
        "statement_requests": {"participant": "A", "statement": "mt535"},
        "prices": {"isin": SHARE, "last": 11},
        "product_admissions": rows.ProductRow(
            participant="A",
            cfi="ESVUFR",
            fisn="STEPPE/SH",
            market="Main",
            registry="Registry",
            arrangements="Daily",
            free_of_sanctions="yes",
        ),
        "product_changes": {"isin": SHARE, "name": "Renamed"},
        "products": rows.ProductRow(),
        "rates": {"currency": "USD", "rate": 501},
        "redemptions": {"isin": BOND, "amount_per_unit": 1, **dates},
        "registry_holdings": {"date": TODAY, "isin": SHARE, "quantity": 1},
        "reorganisations": {"isin": SHARE, "record_date": LATER, "new_units": 2, "old_units": 1},
        "repo_annulments": repo,
        "repo_date_changes": {**repo, "closing_date": LATER},
        "repo_orders": rows.OrderRow(),
        "repo_substitutions": {"repo": "AUTO", "isin": SHARE},
        "repos": rows.RepoRow(),
        "responsible_persons": PERSON | {"name": "Dana"},
        "security_interests": rows.PledgeRow(),
        "settlement_bank_accounts": bank | {"iban": "KZ33125KZT0000000840"},
        "suspense_allocations": {
            "entry": BankEntry.objects.get(),
            "treatment": "credit",
            "participant": "A",
            "reason": "Phoned",
        },
        # Nor a time of today, which may open a window for all that waits.
        "timetable_changes": {"date": LATER, "step": "cut_off", "time": "17:50", "reason": "Late"},
        "trade_cancellations": {"obligation": "T1"},
        "trades": rows.TradeRow(),
        "transfers": rows.TransferRow(),
        "uplifts": rows.LodgementRow(),
        "user_changes": {"participant": "A", "username": "aliya", "role": "viewer"},
        "users": {
            "participant": "A",
            "username": "dana",
            "email": "d@example.invalid",
            "role": "viewer",
        },
        "waivers": {
            "participant": "A",
            "sought": "waiver",
            "rule": "3.5.8",
            "background": "Facts",
            "reasons": "Reasons",
            "impact": "None",
            "needed_by": FAR_OFF,
        },
        "withdrawals": rows.CashRow(),
    }
