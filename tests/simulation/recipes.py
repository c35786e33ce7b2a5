"""Rows that will be accepted, for the kinds whose random rows seldom are.

Each is named for its kind, sets up what the row needs, and is told which action is wanted. A kind
without one is tried with random rows.
"""

from datetime import timedelta

from billing import charges
from billing.models import Invoice
from cash.models import BankEntry, Reconciliation
from core.acts import operation
from core.messages import label_for
from core.money import Money
from tests.cash.test_bank import book, camt, entry, payment
from tests.simulation.cast import Cast, house


class Recipes:
    """The lender and the borrower are rich, and are there for errands alone."""

    def __init__(self, rows):
        self.rows, self.market, self.cast = rows, rows.market, Cast(rows)
        market, cast = self.market, self.cast
        self.lender, self.borrower = cast.participants(2, roles="member market_maker")
        self.isin, self.source, self.target = cast.product(), *map(house, cast.codes)
        for party, approval in ((self.lender, "lender"), (self.borrower, "borrower")):
            market.person("submitter", party)
            market.credit(party, 100_000)
            market.give(house(party), 5000, self.isin)
            market.granted("approvals", participant=party, approval=approval)
        market.granted("lending_agreements", **self.lending_agreements())
        market.granted("market_maker_registrations", participant=self.borrower, isin=self.isin)

    def day(self, later=0):
        today = self.market.now.date()
        return self.market.act().calendar.settlement_day_from(today + timedelta(days=later))

    def values(self, kind, action):
        """For an action's fields."""
        return {
            "issuer_bans.lift": {"next_coupon_paid": "yes"},
            "instructions.amend": {"amount": 1},
            "waivers.decide": {"outcome": "granted"},
            "give_ups.accept": {"account": "K-F"},
            "security_interests.discharge": {"quantity": 1},
            "security_interests.enforce": {"quantity": 1},
            "responsible_persons.call_for_certificate": {"due_date": self.day(9)},
            **{f"{name}.edit": {"quantity": 1} for name in ("transfers", "loans", "loan_returns")},
        }.get(f"{kind}.{action}", {})

    def newcomer(self):
        return self.cast.participants(1)[0]

    def person(self):
        return self.market.person("submitter", self.lender).name

    # Securities and cash.

    def transfers(self, wanted=""):
        accounts = {"from_account": self.source, "to_account": self.target}
        return {"isin": self.isin, "quantity": 2, **accounts}

    def loans(self, wanted=""):
        return self.transfers() | {"purpose": "market_making"}

    def loan_returns(self, wanted):
        loan = self.market.granted("loans", **self.loans())
        back = {"from_account": self.target, "to_account": self.source}
        return self.transfers() | back | {"loan": loan.key}

    def lending_agreements(self, wanted=""):
        return {"lender": self.lender, "borrower": self.borrower, "master": "other"}

    def market_maker_registrations(self, wanted):
        return {"participant": self.borrower, "isin": self.cast.product()}

    def security_interests(self, wanted):
        accounts = {"debtor_account": self.source, "secured_account": self.target}
        return {"isin": self.isin, "quantity": 2, **accounts}

    def lodgements(self, wanted):
        return {"account": self.source, "isin": self.isin}

    def uplifts(self, wanted):
        elsewhere = "yes" if wanted == "issuer_confirmed" else ""
        return self.lodgements(wanted) | {"to_another_depository": elsewhere}

    def holdings(self, wanted):
        return {"account": self.source, "isin": self.cast.product()}

    def products(self, wanted):
        return {"isin": self.cast.isin(), "kind": "equity"}

    def product_admissions(self, wanted):
        return self.products(wanted) | {"participant": self.lender, "free_of_sanctions": "yes"}

    def product_changes(self, wanted):
        return {"isin": self.isin, "name": f"Share {self.cast.number()}"}

    def distributions(self, wanted):
        dates = {"record_date": self.day(), "payment_date": self.day(1)}
        return {"isin": self.isin, "amount_per_unit": 1, **dates}

    def redemptions(self, wanted):
        bond = self.cast.product(kind="bond", maturity="2030-06-28")
        self.market.give(self.source, 5, bond)
        return self.distributions(wanted) | {"isin": bond}

    def reorganisations(self, wanted):
        self.market.give(self.source, 5, share := self.cast.product())
        return self.rows.likely_reorganisations() | {"isin": share, "record_date": self.day(1)}

    def statement_requests(self, wanted):
        return {"participant": self.lender, "statement": "mt535"}

    def registry_holdings(self, wanted):
        return {"date": self.market.now.date()}

    def withdrawals(self, wanted):
        self.market.credit(party := self.newcomer(), 10)
        return {"participant": party, "currency": "KZT", "amount": 5}

    def suspense_allocations(self, wanted):
        book(self.market, camt(entry(self.cast.number(), payment("Whose?"))))
        unexplained = BankEntry.objects.order_by("pk").last()
        return {"entry": unexplained, "treatment": "credit", "participant": self.lender}

    def payment_proposals(self, wanted):
        """Nobody sends one: a newcomer is invoiced, and its bank credit brings it."""
        party, amount, market = self.newcomer(), self.cast.number(), self.market
        with operation(market.act().actor, market.now, "invoice") as act:
            fee = Money(100 * amount, "KZT")
            line = charges.build_charge(
                act, party, "admission_fee", party, fee, label_for("admission")
            )
            charges.create_invoices(act, charges.save_charges([line]), charges.FEE_BUSINESS_DAYS)
        invoice = Invoice.objects.get(participant=party)
        book(market, camt(entry(amount, payment(str(invoice)), reference=party), identity=party))

    def legal_details(self, wanted):
        return {"bin": "940140000385"}

    def break_notes(self, wanted):
        today = self.market.now.date()
        self.market.send("registry_holdings", date=today, isin=self.isin, quantity=1)
        return {"break": Reconciliation.objects.latest("pk")}

    def break_resolutions(self, wanted):
        return self.break_notes(wanted) | {"cause": "their_error"}

    def invoice_queries(self, wanted):
        return {"invoice": Invoice.objects.order_by("pk").last()}

    # Settlement.

    def instructions(self, wanted):
        terms = {"isin": self.isin, "quantity": self.cast.number(), "settlement_date": self.day(1)}
        receipt = {"account": self.target, "counterparty": self.lender, "direction": "receive"}
        if wanted not in ("cancel", "amend"):
            self.market.send("instructions", **terms, **receipt)
        return terms | {
            "account": self.source,
            "counterparty": self.borrower,
            "direction": "deliver",
            "hold": "yes" if wanted == "release" else "",
        }

    def give_ups(self, wanted):
        trade = self.cast.trade(self.source, self.target, 2, 100, self.isin)
        return {"obligation": trade, "side": "buyer", "custodian": "K", "quantity": 1}

    def trade_cancellations(self, wanted):
        return {"obligation": self.cast.trade(self.source, self.target, 2, 100, self.isin)}

    def obligation_corrections(self, wanted):
        return self.trade_cancellations(wanted) | {"quantity": 3}

    def challenges(self, wanted):
        return {"participant": self.lender, "trade_date": self.market.now.date()}

    def facilitations(self, wanted):
        buyer = self.newcomer()
        trade = self.cast.trade(self.source, house(buyer), 2, 100, self.isin)
        due = self.market.obligation(trade).settlement_date
        return {"participant": buyer, "currency": "KZT", "settlement_date": due}

    def currency_agreements(self, wanted):
        self.market.send("currency_eligibility", isin=self.isin, currency="USD")
        return {
            "participant": self.newcomer(),
            "agent": "K",
            "isin": self.isin,
            "currency": "USD",
            "valid_until": self.day(30),
        }

    def offerings(self, wanted):
        uploader = self.newcomer()
        self.market.granted("approvals", participant=uploader, approval="uploader")
        terms = {"uploader": uploader, "seller_account": house(uploader), "isin": self.isin}
        return self.rows.likely_offerings() | terms | {"participants": self.borrower}

    # Repo and futures.

    def repos(self, wanted=""):
        self.market.price(100, self.isin)
        return self.cast.direct_repo(self.source, self.target, self.isin, by=self.lender)

    def repo_orders(self, wanted):
        """A part of it is filled, and the rest stays in the book."""
        self.market.price(100, self.isin)
        terms = {"market": "auto", "isin": self.isin, "term_days": 1, "rate": 12}
        self.market.send("repo_orders", side="lend", account=self.target, amount=500, **terms)
        return terms | {"side": "borrow", "account": self.source, "amount": 900}

    def repo_annulments(self, wanted):
        return {"repo": self.market.send("repos", **self.repos() | {"by": "CSD"}).key}

    def repo_date_changes(self, wanted):
        return self.repo_annulments(wanted) | {"closing_date": self.day(2)}

    def repo_substitutions(self, wanted):
        self.market.price(100, self.isin)
        repo = self.market.send(
            "repos",
            market="auto",
            isin=self.cast.product(),
            seller_account=self.source,
            buyer_account=self.target,
            amount=900,
            rate=12,
            term_days=1,
        )
        return {"repo": repo.key, "isin": self.isin}

    def concentration_limits(self, wanted):
        next_month = self.market.now.date().replace(day=1) + timedelta(days=32)
        return {"isin": self.isin, "from": next_month.replace(day=15)}

    def futures_deals(self, wanted):
        sides = {"seller": self.lender, "buyer": self.borrower, "by": self.lender}
        return self.rows.likely_futures_deals() | sides

    def futures_contracts(self, wanted):
        return {"code": "EU", "underlying": "EUR/KZT", "lot": 100, "tick": "0.05", "tick_value": 5}

    def futures_decisions(self, wanted):
        return {"last_day": self.day(20), "execution_day": self.day(24)}

    # Accounts and participation.

    def account_openings(self, wanted):
        return {"participant": self.newcomer(), "type": "domestic_omnibus"}

    def nominee_accounts(self, wanted):
        return {"participant": self.lender, "nin": f"N{self.cast.number()}"}

    bulk_accounts = nominee_accounts

    def account_amendments(self, wanted):
        return {"account": self.cast.account(self.lender), "holder": "Dana"}

    def account_closures(self, wanted):
        return {"account": self.cast.account(self.lender)}

    def account_moves(self, wanted):
        party = self.newcomer()
        self.market.give(self.cast.account(party), 5, self.isin)
        return {"by": party, "participant": party, "receiver": self.borrower, "scope": "clients"}

    def defaults(self, wanted):
        return {"participant": self.newcomer()}

    def approvals(self, wanted):
        return {"participant": self.newcomer()}

    def applications(self, wanted):
        number = self.cast.number()
        equipment = ("connection", "it_support", "recovery_site", "continuity_plan")
        return {f"has_{one}": "yes" for one in equipment} | {
            "participant": f"NEW{number}",
            "username": f"new-{number}",
            "roles": "member",
            "account_types": "house",
        }

    def users(self, wanted):
        name = f"invited-{self.cast.number()}"
        return {"participant": self.lender, "username": name, "role": "viewer"}

    def user_changes(self, wanted):
        return {"participant": self.lender, "username": self.person(), "active": "no"}

    def powers_of_attorney(self, wanted):
        party = self.newcomer()
        name = self.market.person("authoriser", party).name
        return {"participant": party, "username": name, "valid_until": self.day(30)}

    def compliance_certificates(self, wanted):
        terms = {"name": "Aliya", "position": "Head", "email": "a@example.invalid"}
        person = self.market.granted("responsible_persons", participant=self.lender, **terms)
        return {"person": person.key}

    def waivers(self, wanted):
        return {"participant": self.lender, "needed_by": self.day(30)}

    def timetable_changes(self, wanted):
        return {"date": self.day(1), "step": "cut_off", "time": "17:20"}
