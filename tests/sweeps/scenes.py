"""For every kind and action, a moment at which real people can send or take it.

A kind needs a sample in tests/depository/requests/samples.py, and a value in `FILLED` for each
other column.
An action that is not open on a fresh sample needs a path in `PATHS`.
"""

from contextlib import contextmanager
from dataclasses import replace

from django.core.files.base import ContentFile
from django.db import transaction

from billing.models import Invoice
from cash.kinds.withdrawals import WithdrawalRequest
from cash.models import BankEntry
from core.actors import CSD
from core.acts import Act, write_transaction
from depository.models import Participant, Request
from depository.requests import actions
from depository.requests.declarations import Sender
from depository.requests.field_input import read_request
from depository.requests.kinds import KINDS
from gateway.uploads import uploads
from tests import factories as rows
from tests.billing.test_paying import credit, invoiced
from tests.cash.test_bank import book, camt, entry, payment
from tests.depository.requests.samples import AUTO, DIRECT, FAR_OFF, LATER, TODAY, samples, stage
from tests.depository.test_exception_queue import failing
from tests.market import BOND, DOLLAR, SHARE, Market

IT = "IT"
SENDABLE = sorted(name for name, kind in KINDS.items() if not kind.internal)
ACTIONS = sorted(f"{name}.{action}" for name, kind in KINDS.items() for action in kind.actions)

BOND_TERMS = {
    "issuer": "Altai",
    "ticker": "ALTb1",
    "maturity": "2031-01-15",
    "nominal": 1000,
    "coupon_percent": 10,
    "coupons_a_year": 2,
    "day_count": "30/360",
    "issue_date": "2026-01-15",
    "first_coupon_date": "2026-07-15",
}
REPO_TERMS = {"repo_markets": "direct auto", "discount": 5}
PAYMENT_CODES = {"bin": "940140000385", "kbe": "15", "purpose_code": "213"}
CLIENT = {"account": "A-DANA", "id_expires": FAR_OFF}


def filled():
    """What is added to a sample, in turn, until every column of its kind has had a value."""
    invoice = Invoice.objects.filter(participant="A").first()
    return {
        "account_amendments": [{"id_expires": FAR_OFF, "confirmer": "K", "settles_in_part": "yes"}],
        "account_moves": [
            {"scope": "named", "accounts": "K-F"},
            {"leave_out": "K-F", "scope": "all"},
        ],
        "account_openings": [{"account": "B-NEW"}],
        "accounts": [
            {
                "type": "nominee",
                "nin": "N9",
                "holder": "Dana",
                "id_expires": FAR_OFF,
                "confirmer": "K",
            }
        ],
        "applications": [{"bic": "NEWCKZ22", "proceedings": "None", "adverse_matters": "None"}],
        "bank_accounts": [PAYMENT_CODES],
        "bulk_accounts": [CLIENT],
        "challenges": [{"obligation": "T1"}],
        "compliance_certificates": [{"exceptions": "None"}],
        "currency_eligibility": [{"eligible": "yes"}],
        "decision_sets": [{"decisions": "", "others": "compensation", "adjustment": 2}],
        "facilitations": [
            {"information": "Late", "second_person": "Dana", "second_position": "Head"}
        ],
        "fail_decisions": [
            {"adjustment": 2, "market_lacks": "yes", "liquidity_strain": "yes"},
            {"method": "buy_in", "broker_account": "X-CSD", "advance": 200},
        ],
        "fees": [{"from": LATER}],
        "fills": [{"brokerage": 1}],
        "futures_contracts": [{"monthly": "yes"}],
        "futures_decisions": [{"price": 501, "replaces_last": "no"}],
        "instructions": [
            {"amount": 5, "hold": "yes", "counterparty_account": "B-H"},
            {"replaces": "UNMATCHED", "quantity": 78, "transaction_type": "PORT"},
        ],
        "invoice_payments": [{"invoice": invoice}],
        "legal_details": [PAYMENT_CODES],
        "loan_returns": [{"due_date": LATER}],
        "loans": [{"due_date": LATER}],
        "lodgements": [{"transfer_date": LATER, "registry_account": "R1"}],
        "nominee_accounts": [CLIENT],
        "obligation_corrections": [
            {"price": 11, "amount": 98, "seller_account": "A-O", "buyer_account": "C-H"},
            {"settlement_date": LATER},
            {"quantity": "", "cancel": "yes"},
        ],
        "parameters": [{"from": LATER}],
        "participants": [{"email": "new@example.invalid", "bic": "NEWCKZ22"}],
        "preferences": [{"email": "a@example.invalid", "messages": "none"}],
        "prices": [{"bid": 10, "ask": 12}],
        "product_admissions": [{"kind": "bond", "cfi": "DBFUFR", **BOND_TERMS}],
        "product_changes": [{"isin": "KZX000000062", **BOND_TERMS, **REPO_TERMS}],
        "products": [{"kind": "bond", **BOND_TERMS, **REPO_TERMS}],
        "redemptions": [{"partial": "no"}],
        "reorganisations": [{"cash_per_unit": 5}],
        "repo_orders": [{"market": "netting", "amount": "", "quantity": 5}],
        "repos": [
            AUTO,
            DIRECT | {"rate": "", "closing_price": "9.1", "buyer_keeps_income": "yes", "by": "A"},
        ],
        "security_interests": [{"information": "A loan"}],
        "statement_requests": [
            {"statement": "mt536", "account": "A-H", "from": "2026-05-04", "to": "2026-05-04"},
            {"statement": "mt950", "currency": "KZT"},
        ],
        "suspense_allocations": [
            {"amount": 3},
            {"treatment": "pay_invoice", "invoice": invoice},
            {
                "entry": BankEntry.objects.filter(amount_minor__lt=0).first(),
                "treatment": "paid_out",
                "participant": "",
                "withdrawal": "A/PAID",
            },
        ],
        "trades": [
            {"trade_date": TODAY},
            {"amount": 11, "market": "other", "settlement_date": LATER, "free_of_payment": "no"},
            {"isin": DOLLAR, "seller_currency": "USD", "buyer_currency": "USD"},
        ],
        "transfers": [{"due_date": LATER}],
        "uplifts": [
            {"transfer_date": LATER, "registry_account": "R1", "to_another_depository": "yes"}
        ],
        "user_changes": [{"active": "yes", "administrator": "no", "reset_second_factor": "no"}],
        "users": [{"administrator": "no"}],
        "waivers": [dict.fromkeys(("precedents", "urgency", "confidentiality", "other"), "None")],
    }


# By column, for the actions that ask for one.
ANSWERS = {
    "due_date": LATER,
    "hours": 2,
    "outcome": "granted",
    "next_coupon_paid": "yes",
}
VALUES = {"instructions.amend": {"amount": 1}, "transfers.edit": {"quantity": 2}}


class Scene:
    """A market in which every firm has two people, and asks for both."""

    def __init__(self, monkeypatch, *, before_trading=False):
        self.market = market = Market(f"{TODAY} 12:10") if before_trading else stage()
        monkeypatch.setattr("core.site.wall_clock", lambda: market.now)
        self.people = {CSD: [market.person("supervisor") for _each in range(2)]}
        for party in "ABCKX":
            self.people[party] = [
                market.person("authoriser", party, is_administrator=True) for _each in range(2)
            ]
        with write_transaction():
            Participant.objects.update(four_eyes=True)
        if before_trading:
            self.samples = {"holdings": {"account": "B-H", "isin": SHARE, "quantity": 1}}
            self.filled = {}
            return
        self.samples = {name: row for name, row in samples().items() if name != "holdings"}
        market.take("products", [rows.ProductRow(isin="KZX000000062", kind="bond")])
        market.send(
            "instructions", "UNMATCHED", **rows.InstructionRow(quantity=77, settlement_date=TODAY)
        )
        market.granted("withdrawals", "PAID", participant="A", currency="KZT", amount=13)
        book(market, camt(entry(-13, payment("Unknown"), reference="OUT"), identity="debit"))
        self.filled = filled()

    @contextmanager
    def undone(self):
        now = self.market.now
        try:
            with transaction.atomic():
                yield
                transaction.set_rollback(True)
        finally:
            self.market.now = now

    def texts(self, kind, /, **changes):
        """The party that sends the sample, and its columns."""
        row = self.samples[kind] | {"reference": IT} | changes
        by, kind = row.pop("by", None), KINDS[kind]
        asked = (one.column for one in kind.inputs if one.required_on_form and not one.required)
        texts = dict.fromkeys(asked, "Stated") | {name: str(cell) for name, cell in row.items()}
        if by in self.people:
            return by, texts
        is_staffs = Sender.STAFF in kind.senders
        return CSD if is_staffs else read_request(kind, self.market.now, texts).owner(), texts

    def both_of(self, party):
        """One who stands for both people, as the sender of a countersigned file does."""
        return replace(self.people[party][0], countersigned=True)

    def send(self, kind, /, **changes):
        party, texts = self.texts(kind, **changes)
        row = self.market.send(kind, by=self.both_of(party), **texts)
        self.market.attach(row.reference, CSD, *KINDS[kind].documents)
        return row.reference

    def taker(self, reference, name):
        """The party that can take this action now."""
        request = self.market.request(reference)
        for party, (_first, second) in self.people.items():
            offered = actions.available_actions(Act.of(second, self.market.now), request)
            if name in (one.name for one in offered):
                return party
        raise AssertionError(f"Nobody can take it, and the request is {request.status}.")

    def values(self, reference, name):
        request = self.market.request(reference)
        asked = request.actions[name].takes.values()
        needed = [
            one.column for one in asked if one.required_on_form or one.column == "next_coupon_paid"
        ]
        given = {column: ANSWERS.get(column, "Stated") for column in needed}
        given |= VALUES.get(f"{request.name}.{name}", {})
        return {column: str(value) for column, value in given.items()}

    def do(self, reference, name):
        by = replace(self.people[self.taker(reference, name)][1], countersigned=True)
        self.market.do(reference, name, by=by, **self.values(reference, name))

    def ready_for(self, label):
        """The reference of a request on which the action "kind.action" is open."""
        kind, name = label.split(".")
        path = PATHS.get(label) or PATHS.get(f"*.{name}") or []
        start, *path = path if path and not isinstance(path[0], str) else [{}, *path]
        reference = start(self) if callable(start) else self.send(kind, **start)
        for step in path:
            step(self) if callable(step) else self.do(reference, step)
        return reference


def price(last):
    return lambda scene: scene.market.price(last, BOND)


def at(moment):
    return lambda scene: scene.market.at(moment)


def confirmer(scene):
    for account in ("A-H", "B-H"):
        scene.market.granted("account_amendments", account=account, confirmer="K")


def ban(scene):
    scene.market.send("issuer_events", issuer="Steppe", event="reorganisation")


def direct(_scene):
    return "DIRECT"


def uncovered_repo(scene):
    scene.market.send("repos", IT, **rows.RepoRow(**DIRECT, quantity=10, seller_account="X-H"))
    return IT


def income(scene):
    dates = {"record_date": TODAY, "payment_date": "2026-05-06"}
    scene.market.granted("distributions", "D1", isin=BOND, amount_per_unit=1, **dates)
    scene.market.at("05-06 10:00")
    return "DIRECT/D1"


def late_return(scene):
    """X has its closing amount, but not the payment that it must give back too."""
    market = scene.market
    market.give("X-H", 1000, BOND)
    market.send(
        "repos", IT, **rows.RepoRow(**DIRECT, quantity=1000, seller_account="X-H", term_days=1)
    )
    market.price(11, BOND)
    market.do(IT, "call", by="X")
    market.do(IT, "pay", by="B")
    market.granted("withdrawals", participant="X", currency="KZT", amount=890)
    market.at("05-06 10:00")
    for party in "XB":
        market.do(IT, "ready", by=party)
    market.at("05-07 10:00").credit("X", 1000)
    return f"{IT}/return"


def set_aside(scene):
    scene.market.at("15:00").granted("withdrawals", IT, **rows.CashRow(reference=IT))
    with failing(WithdrawalRequest, "set_status", IT):
        scene.market.at("05-06 11:40")
    return Request.objects.get(kind="set_aside").reference


def proposal(scene):
    return credit(scene.market, str(invoiced(scene.market, party="B"))).reference


def file_of_clients(scene):
    content = ContentFile(b"reference,participant,nin,holder\nN1,A,1001,Aida\n")
    sender = scene.both_of("A")
    uploads.receive(sender, scene.market.now, "bulk_accounts", "c.csv", content, uploads.API)
    return Request.objects.get(kind="account_files").reference


def fail_cancellation(scene):
    scene.market.trade("LATE", "X-H", "B-H", 1, 10)
    scene.market.at("05-08 12:10")
    return scene.send("fail_cancellations", obligation="LATE")


def short_of_cash(scene):
    scene.market.trade("DEAR", "A-H", "X-H", 10, 10)
    due = scene.market.obligation("DEAR").settlement_date
    return scene.send("facilitations", settlement_date=due)


BETWEEN_TWO = {"to_account": "B-H"}
# It may begin with changes to the sample, or with a function that makes the request itself.
# The rest are actions on that request, or functions that change the market.
PATHS = {
    "*.confirm": ["approve"],
    "*.revoke": ["approve"],
    **{f"account_files.{name}": [file_of_clients] for name in ("approve", "reject", "cancel")},
    "account_moves.approve": ["agree"],
    "currency_agreements.approve": ["agree"],
    "currency_agreements.revoke": ["agree", "approve"],
    "facilitations.approve": [short_of_cash],
    "fail_cancellations.cancel": [fail_cancellation],
    "futures_deals.confirm": [{}],
    "instructions.release": ["hold"],
    **{f"payment_proposals.{name}": [proposal] for name in ("approve", "reject")},
    "repo_income.pay": [income],
    "repo_returns.pay": [late_return],
    "repos.call": [direct, price(8)],
    "repos.pay": [direct, price(8), "call"],
    "repos.confirm_payment": [direct, confirmer, price(8), "call", "pay"],
    "repos.demand": [direct, price(8), "call", at("05-06 10:00")],
    "repos.ready": [direct, at("05-12 10:00")],
    "repos.close_early": [direct, ban],
    **{f"repos.{name}": [DIRECT | {"by": "A"}] for name in ("confirm", "reject", "cancel")},
    **{f"repos.{name}": [uncovered_repo] for name in ("retry", "refuse_retry")},
    "responsible_persons.call_for_certificate": ["approve"],
    **{f"security_interests.{name}": ["approve"] for name in ("discharge", "enforce")},
    **{f"set_aside.{name}": [set_aside] for name in ("retry", "cancel")},
    **{f"transfers.{name}": [BETWEEN_TWO] for name in KINDS["transfers"].actions},
    "uplifts.issuer_confirmed": [{"to_another_depository": "yes"}],
    "waivers.answer": ["ask"],
    "waivers.revoke": ["decide"],
}


def sweep(labels, check):
    """Tries them all, and then names each that failed."""
    faults = []
    for label in labels:
        try:
            check(label)
        except Exception as error:
            faults.append(f"{label}: {type(error).__name__}: {str(error)[:600]}")
    assert not faults, "\n".join(faults)
