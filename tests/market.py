"""A small market on a simulated clock, driven through the real operations."""

from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from core.actors import CSD, replay_actor
from core.acts import Act, write_transaction
from core.money import from_minor
from core.parsing import parse_datetime
from core.refusals import Refusal
from depository.models import Notice, Request
from depository.requests import actions, attachments, row_import, submission
from depository.requests.declarations import Sender
from depository.requests.field_input import Row, read_request
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from gateway.files.writing import plain
from gateway.reports import REPORTS
from ledger.models import Position
from operations.timetable import scheduler
from settlement.models import Obligation
from tests.factories import (
    BOND,
    DOLLAR,
    NOTE,
    SHARE,
    AccountRow,
    ParticipantRow,
    ProductRow,
    UserFactory,
)

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the public files are not here")

IBAN, BIC = "KZ86125KZT5004100100", "DEMOKZ22"
REGISTER = {
    "participants": [
        ParticipantRow(participant="A"),
        ParticipantRow(participant="B"),
        ParticipantRow(participant="C", roles="member market_maker"),
        ParticipantRow(participant="X"),
        ParticipantRow(participant="K", name="Custodian K", roles="custodian agent"),
    ],
    "accounts": [
        AccountRow(account="A-H"),
        AccountRow(account="A-O", type="domestic_omnibus"),
        AccountRow(account="B-H"),
        AccountRow(account="C-H"),
        AccountRow(account="X-H"),
        AccountRow(account="X-CSD", type="nominee", nin="N0001"),
        AccountRow(account="K-S", type="settlement"),
        AccountRow(account="K-F", type="foreign_omnibus"),
    ],
    "products": [
        ProductRow(isin=SHARE, issuer="Steppe", repo_markets="direct auto", discount=5),
        ProductRow(
            isin=DOLLAR, name="Dollar share", currency="USD", issuer="Caspian", repo_markets="aix"
        ),
        ProductRow(
            isin=BOND,
            name="Tenge bond",
            kind="bond",
            issuer="Steppe",
            maturity="2030-06-28",
            repo_markets="direct auto netting",
            discount=10,
        ),
        ProductRow(
            isin=NOTE,
            name="Tenge note",
            kind="bond",
            issuer="Altai",
            maturity="2026-06-30",
            repo_markets="direct auto",
            discount=20,
        ),
    ],
}


def as_csv(rows):
    """Rows from tests/factories.py, as a file's text. A column that a row lacks is left blank."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    return "\n".join(map(",".join, lines))


@contextmanager
def refused(code, saying=""):
    with pytest.raises(Refusal) as caught:
        yield
    assert caught.value.code == code, str(caught.value)
    assert saying in str(caught.value)


class Market:
    """It starts on Monday 6 April 2026 at 09:10, so that day's trades are due on Wednesday."""

    def __init__(self, start="2026-04-06 09:10"):
        self.now, self.numbers = parse_datetime(start), count(1)
        for name, rows in REGISTER.items():
            assert not self.take(name, rows).refused
        self.at(start)

    def at(self, text):
        """Move on to "17:30", "04-08 17:30" or a full moment, running the timetable."""
        self.now = self.moment(text)
        scheduler.run_due(lambda: self.now, is_replay=True)
        return self

    def down_until(self, text):
        """Nothing runs until then, when the missed steps are caught up."""
        self.now = self.moment(text)
        scheduler.run_due(lambda: self.now)
        return self

    def moment(self, text):
        return parse_datetime(f"{self.now:%Y-%m-%d %H:%M}"[: max(0, 16 - len(text))] + text)

    def act(self, party=CSD):
        return Act.of(replay_actor(party), self.now)

    def load(self, kind, text, by=CSD):
        header, *lines = [line.strip().split(",") for line in text.strip().splitlines()]
        rows = [Row(line, self.now, cells) for line, cells in enumerate(lines, start=2)]
        return row_import.submit_rows(self._actor(by), KINDS[kind], header, rows)

    def take(self, kind, rows, by=CSD):
        return self.load(kind, as_csv(rows), by)

    def send(self, kind, reference=None, /, by=None, **fields):
        """`by` is a party, acting as in a replay, or a real actor."""
        kind = KINDS[kind]
        texts = {name.rstrip("_"): str(value) for name, value in fields.items()}
        texts["reference"] = reference or texts.get("reference") or f"Q{next(self.numbers)}"
        if by is None:
            is_staffs = Sender.STAFF in kind.senders
            by = CSD if is_staffs else read_request(kind, self.now, texts).owner()
        row = submission.submit(self._actor(by), self.now, kind, texts).request
        row.refresh_from_db()
        return row

    def do(self, reference, name, by=CSD, **values):
        texts = {key: str(value) for key, value in values.items()}
        return actions.perform_action(
            self._actor(by), self.now, self.row(reference).pk, name, texts
        )

    def granted(self, kind, reference=None, /, **fields):
        return self.do(self.send(kind, reference, **fields).reference, "approve")

    def attach(self, reference, by, *documents):
        for name in documents:
            document = attachments.AttachedFile(name, f"{name}.pdf", b"%PDF")
            attachments.attach(self._actor(by), self.now, self.row(reference).pk, document)

    def _actor(self, by):
        return replay_actor(by) if isinstance(by, str) else by

    def person(self, role, party=None, name=None, **more):
        name = name or f"{role}-{next(self.numbers)}"
        with write_transaction():
            return UserFactory(username=name, role=role, participant_id=party, **more).actor

    def give(self, account, quantity, isin=SHARE):
        lodged = self.granted("lodgements", account=account, isin=isin, quantity=quantity)
        self.do(lodged.reference, "confirm")

    def credit(self, participant, amount, currency="KZT"):
        self.send("cash_credits", participant=participant, currency=currency, amount=amount)

    def trade(self, reference, seller, buyer, quantity, price, isin=SHARE, **more):
        accounts = {"seller_account": seller, "buyer_account": buyer}
        self.send(
            "trades", reference, isin=isin, quantity=quantity, price=price, **accounts, **more
        )

    def price(self, last, isin=SHARE, **more):
        self.send("prices", isin=isin, last=last, **more)

    def set(self, **parameters):
        for name, value in parameters.items():
            self.send("parameters", name=name, value=value)

    def row(self, reference):
        return Request.objects.get(reference=reference)

    def request(self, reference):
        return load(self.row(reference))

    def status(self, reference):
        return self.row(reference).status

    def obligation(self, reference):
        return Obligation.objects.get(reference=reference)

    def position(self, holder, asset):
        found = Position.objects.filter(holder=holder, asset=asset).first()
        return found or Position(balance=0, locked=0)

    def held(self, account, isin=SHARE):
        return self.position(account, isin).balance

    def locked(self, account, isin=SHARE):
        return self.position(account, isin).locked

    def cash(self, participant, currency="KZT"):
        return from_minor(self.position(participant, currency).balance)

    def report(self, name, columns, party=CSD):
        """The rows as text, such as "T1 B cash", with needless zeros left off."""
        places = [REPORTS[name].columns.index(column) for column in columns.split()]
        return sorted(
            " ".join(plain(row[place]).removesuffix(".00") for place in places).strip()
            for row in REPORTS[name].rows(self.act(party))
        )

    def notices(self, party):
        return "\n".join(
            str(one.text) for one in Notice.objects.filter(party=party).order_by("pk")
        ).replace("\xa0", " ")
