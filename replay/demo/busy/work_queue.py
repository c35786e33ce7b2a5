"""Fills the busy demo's work queues, for staff, for Argali Securities and for Kulan Custody."""

from collections import Counter
from collections.abc import Iterator
from itertools import cycle, islice
from random import Random

from django.core.files.base import ContentFile
from django.db.models import F, Sum

from billing.models import Charge
from core.acts import write_transaction
from core.calendar import DAY
from core.money import from_minor
from depository.models import User
from depository.requests import actions, submission
from depository.requests.kinds import KINDS
from gateway.uploads import uploads
from replay.demo.busy import history
from replay.demo.busy.register import (
    CLIENTS,
    FIRM_NAMES,
    FUNDED,
    SHARES,
    SHORT_OF_CASH,
    bank_account,
    client,
    client_account,
)
from replay.demo.market import STARTS_AT

GROUNDS = (
    "One of our sales is missing from the report.",
    "A purchase is shown at another price than the exchange confirmed.",
    "A trade is shown on the wrong client's account.",
)


def fill(chance: Random) -> None:
    builder = WorkQueueBuilder(chance)
    with write_transaction():
        builder.registry_transfers()
        builder.withdrawals()
        builder.accounts()
        builder.settlement()
        builder.transfers()
        builder.custodians_entries()
        builder.staffs_entries()
    builder.files()


class WorkQueueBuilder:
    def __init__(self, chance: Random) -> None:
        self.chance = chance
        self.actors = {user.username: user.actor for user in User.objects.all()}
        self.sent: Counter[str] = Counter()

    def registry_transfers(self) -> None:
        for number, party in enumerate(self.brokers(160)):
            account = client_account(party, self.chance.randint(1, CLIENTS[party]))
            lodgement = self.send(_user(party), "lodgements", account=account, **self.lot())
            if number < 100:  # These wait for the registry.
                self.act("operator", lodgement, "approve")
        for party in self.brokers(25):
            self.send(_user(party), "uplifts", account=f"{party}-H", **self.lot())

    def withdrawals(self) -> None:
        new_iban, unusual, *others = history.WITHDRAWING
        sums = [
            (new_iban, history.usual_withdrawal(self.chance)),
            (unusual, 90_000_000),
            *((party, history.usual_withdrawal(self.chance)) for party in others * 4),
        ]
        for party, amount in sums:
            self.send(_user(party), "withdrawals", **_tenge(party, amount))
        # Changing a bank account would end the firm's unpaid withdrawals, so other firms send
        # these.
        for party in [one for one in FUNDED if one not in history.WITHDRAWING][:6]:
            account = {"currency": "KZT", "iban": bank_account(party, 2), "bic": "DEMOKZ22"}
            self.send(_user(party), "bank_accounts", participant=party, **account)

    def accounts(self) -> None:
        for number, party in enumerate(self.brokers(45), 1):
            nin, holder = client(self.chance, party, CLIENTS[party] + number)
            self.send(_user(party), "nominee_accounts", participant=party, nin=nin, holder=holder)
        for party in FUNDED[:10]:
            self.send(_user(party), "account_openings", participant=party, type="domestic_omnibus")
        for party in self.brokers(8):
            account = client_account(party, 2)
            self.send(_user(party), "account_amendments", account=account, id_expires="2036-04-01")
        for party in FUNDED[:3]:
            self.send(_user(party), "approvals", participant=party, approval="lender")

    def settlement(self) -> None:
        for party, grounds in zip(FUNDED[:6], cycle(GROUNDS)):
            day = history.TODAY - DAY
            self.send(
                _user(party), "challenges", participant=party, trade_date=day, grounds=grounds
            )
        for party in SHORT_OF_CASH:
            self.send(
                _user(party),
                "facilitations",
                **_tenge(party, 50_000),
                settlement_date=history.TODAY,
                authorised_person=f"Head of settlement at {FIRM_NAMES[party]}",
                position="Head of settlement",
            )

    def transfers(self) -> None:
        """Send transfers to Argali Securities.

        Staff approve most of them, and Argali Securities has agreed to none.
        """
        for number, party in enumerate(islice(cycle(FUNDED), 40)):
            target = client_account("A", self.chance.randint(1, CLIENTS["A"]))
            ends = {"from_account": f"{party}-H", "to_account": target}
            transfer = self.send(_user(party), "transfers", **ends, **self.lot())
            if number < 30:
                self.act("operator", transfer, "approve")
                self.act("supervisor", transfer, "countersign")

    def custodians_entries(self) -> None:
        for _ in range(12):
            self.send("custodian", "lodgements", account="K-F", **self.lot())
            self.send("custodian", "transfers", from_account="K-F", to_account="K-S", **self.lot())
            self.send("custodian", "withdrawals", **_tenge("K", self.chance.randint(1, 9) * 10_000))

    def staffs_entries(self) -> None:
        for party, user in zip(self.brokers(24), cycle(("operator", "operator", "supervisor"))):
            self.send(user, "cash_credits", **_tenge(party, self.chance.randint(5, 50) * 100_000))
        for activity, price in (("uplift", 2500), ("withdrawal", 300), ("transfer", 550)):
            self.send("operator", "fees", activity=activity, price=price, **{"from": "2026-05-01"})
        invoiced = Charge.objects.filter(participant__in=["A", *FUNDED]).exclude(invoice=None)
        debts = invoiced.values_list("participant").annotate(
            unpaid=Sum(F("amount_minor") - F("paid_minor"))
        )
        for number, (party, unpaid) in enumerate(debts.order_by("participant")[:16]):
            money = _tenge(party, from_minor(int(unpaid)))
            payment = self.send("operator", "invoice_payments", **money)
            if number < 12:
                self.act("supervisor", payment, "countersign")

    def files(self) -> None:
        credits = [
            f"CREDIT-{party},{party},KZT,{self.chance.randint(5, 50) * 100_000}"
            for party in FUNDED[:12]
        ]
        self.upload("operator", "cash_credits", "reference,participant,currency,amount", credits)
        numbers = range(CLIENTS["A"] + 1001, CLIENTS["A"] + 1051)
        clients = [f"NEW-{one},A,{','.join(client(self.chance, 'A', one))}" for one in numbers]
        self.upload("broker-a", "bulk_accounts", "reference,participant,nin,holder", clients)
        # The last is more than the account holds, and waits.
        moves = [
            f"MOVE-{number},{SHARES[0].isin},{quantity},A-H,{client_account('A', number)}"
            for number, quantity in enumerate([*[50] * 9, 500_000], 1)
        ]
        columns = "reference,isin,quantity,from_account,to_account"
        self.upload("broker-a", "transfers", columns, moves)

    def brokers(self, count: int) -> Iterator[str]:
        return islice(cycle(["A", *FUNDED]), count)

    def lot(self) -> dict[str, object]:
        return {
            "isin": self.chance.choice(SHARES).isin,
            "quantity": self.chance.randint(1, 30) * 50,
        }

    def send(self, username: str, kind: str, /, **values: object) -> int:
        self.sent[kind] += 1
        texts = {column: str(value) for column, value in values.items()}
        texts["reference"] = f"{kind.upper().replace('_', '-')}-{self.sent[kind]}"
        return submission.submit(self.actors[username], STARTS_AT, KINDS[kind], texts).request.pk

    def act(self, username: str, request: int, action: str) -> None:
        actions.perform_action(self.actors[username], STARTS_AT, request, action)

    def upload(self, username: str, kind: str, columns: str, lines: list[str]) -> None:
        actor, file = self.actors[username], ContentFile("\n".join([columns, *lines]).encode())
        upload = uploads.receive(actor, STARTS_AT, kind, f"{kind}.csv", file, uploads.WEB)
        uploads.accept(actor, STARTS_AT, upload, good_rows_only=False)


def _user(party: str) -> str:
    return f"broker-{party.lower()}"


def _tenge(party: str, amount: object) -> dict[str, object]:
    return {"participant": party, "currency": "KZT", "amount": amount}
