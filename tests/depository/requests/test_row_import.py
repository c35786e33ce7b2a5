"""An imported file leaves just what its rows would have left, sent one by one."""

import re
from random import Random

import pytest
from django.db import connection

from core.actors import CSD, replay_actor
from core.acts import operation
from core.models import AuditRecord
from core.refusals import Refusal
from depository.models import Notice, Request
from depository.requests import submission
from depository.requests.kinds import KINDS
from gateway.reports import REPORTS
from ledger.models import Entry
from operations.audit import full_audit
from tests import factories as rows
from tests.conftest import copy_of
from tests.market import BIC, BOND, DOLLAR, IBAN, NOTE, SHARE

ROWS = 10


def stock(market):
    """Little to go round, and things that wait for what the files will bring."""
    market.at("12:10")
    market.send("fees", activity="transfer", price=3)
    market.send("rates", currency="USD", rate=500)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    for isin in (SHARE, DOLLAR, BOND):
        market.give("A-H", 60, isin)
        market.price(10, isin)
    market.credit("A", 300)
    market.credit("B", 200)
    market.credit("B", 400, "USD")
    for number in range(1, 4):
        market.trade(f"T{number}", "B-H", "A-H", 20, 10)
        back = rows.TransferRow(from_account="A-O", to_account="A-H", quantity=6 * number)
        onward = rows.TransferRow(
            from_account="B-H", to_account="C-H", isin=DOLLAR, quantity=5 * number
        )
        unpaid = {"quantity": number, "amount": 150 * number, "isin": BOND}
        for kind, row in (
            ("transfers", back),
            ("instructions", rows.InstructionRow(**unpaid)),
            ("instructions", rows.ReceiptRow(**unpaid)),
            ("repos", rows.RepoRow(quantity=15 * number)),
        ):
            market.send(kind, **row)
        market.granted("transfers", **onward)
    awaited = [rows.ReceiptRow(quantity=size, amount=10 * size) for size in (5, 5, 10, 20, 40)]
    assert market.take("instructions", awaited, by="B").taken == 5


def transfer(chance):
    source, target = chance.choice([("A-H", "A-O"), ("A-H", "A-O"), ("A-O", "A-H"), ("A-H", "B-H")])
    isin = chance.choice((SHARE, SHARE, SHARE, NOTE))
    return rows.TransferRow(
        from_account=source, to_account=target, isin=isin, quantity=chance.randint(1, 30)
    )


def instruction(chance):
    size = chance.choice((5, 10, 20, 40))
    day = chance.choice(("2026-04-06", "2026-04-06", "2026-04-06", "2026-04-07"))
    hold = chance.choice(("", "", "", "yes"))
    return rows.InstructionRow(quantity=size, amount=10 * size, settlement_date=day, hold=hold)


def repo(chance):
    seller, buyer = chance.choice([("A-H", "B-H"), ("A-H", "B-H"), ("B-H", "A-H")])
    terms = chance.choice(
        [
            {},
            {"market": "direct", "isin": BOND, "price": "", "coefficient": -10, "risk_level": 3},
            {"market": "netting", "isin": BOND, "price": "", "term_days": 1},
        ]
    )
    return rows.RepoRow(
        seller_account=seller, buyer_account=buyer, quantity=chance.randint(1, 15), **terms
    )


def give_up(chance):
    return rows.GiveUpRow(obligation=f"T{chance.randint(1, 4)}", quantity=chance.randint(1, 12))


def withdrawal(chance):
    return rows.CashRow(amount=chance.choice((20, 70, 150, 5000)))


def credit(chance):
    return rows.CashRow(
        participant=chance.choice("ABB"),
        currency=chance.choice(("KZT", "USD")),
        amount=chance.randint(1, 200),
    )


def holding(chance):
    return rows.LodgementRow(quantity=chance.randint(1, 70))


def pledge(chance):
    return rows.PledgeRow(quantity=chance.randint(1, 80))


# The kind, who sends its file, and a row of it.
FILES = [
    ("transfers", "A", transfer),
    ("instructions", "A", instruction),
    ("repos", CSD, repo),
    ("give_ups", "A", give_up),
    ("withdrawals", "A", withdrawal),
    ("cash_credits", CSD, credit),
    ("lodgements", "A", holding),
    ("uplifts", "A", holding),
    ("security_interests", "A", pledge),
]


def file_of(make, chance):
    """New rows, and among them repeats, a reused reference and a malformed row."""
    made = [make(chance) for _row in range(ROWS)]
    size = "quantity" if "quantity" in made[0] else "amount"
    repeats = chance.sample(made, 2)
    for odd in (*repeats, chance.choice(made) | {size: 77}, make(chance) | {size: "many"}):
        made.insert(chance.randint(1, len(made)), odd)
    return made


def as_a_batch(market, kind, actor, file):
    tally = market.take(kind, file, by=actor)
    refusals = sorted((row.line, refusal.code, str(refusal)) for row, refusal in tally.refused)
    return tally.taken, tally.repeats, refusals


def one_by_one(market, kind, actor, file):
    repeats, refusals = [], []
    for line, row in enumerate(file, start=2):
        texts = {column: str(cell) for column, cell in row.items()}
        try:
            repeats.append(submission.submit(actor, market.now, KINDS[kind], texts).is_duplicate)
        except Refusal as refusal:
            refusals.append((line, refusal.code, str(refusal)))
    return repeats.count(False), repeats.count(True), refusals


def what_is_left(market):
    """A refused row may use up a number, so requests go by their references."""
    names = {str(row.pk): row.key for row in Request.objects.all()}

    def named(subject):
        return re.sub(r"(?<=^request:)\d+", lambda number: names[number[0]], subject)

    return {
        "journal": list(Entry.objects.order_by("pk").values_list("cause", "reference", "hash")),
        "requests": list(
            Request.objects.order_by("pk").values_list(
                "reference", "status", "data", "summary", "parties", "waiting_on", "due_at"
            )
        ),
        "notices": [
            (one.party, one.at, str(one.text), one.status, names.get(str(one.request_id)))
            for one in Notice.objects.order_by("pk")
        ],
        "audit trail": [
            (one.at, one.actor, one.operation, named(one.subject), one.detail, one.refusal)
            for one in AuditRecord.objects.order_by("pk")
        ],
        **{f"{name} report": list(one.rows(market.act())) for name, one in REPORTS.items()},
    }


def send_all(market, send, files):
    return {kind: send(market, kind, actor, file) for kind, actor, file in files}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "by_people"), [(1, False), (2, True)])
def test_an_imported_file_equals_its_rows_one_by_one(real_market, seed, by_people):
    market, chance = real_market, Random(seed)
    stock(market)
    actors = {party: replay_actor(party) for party in ("A", CSD)}
    if by_people:  # Staff's rows then wait for a second signature.
        with operation(replay_actor(), market.now, "hire"):
            actors = {"A": market.person("submitter", "A"), CSD: market.person("supervisor")}
    files = [(kind, actors[party], file_of(make, chance)) for kind, party, make in FILES]
    chance.shuffle(files)

    results = []
    for send in (one_by_one, as_a_batch):
        with copy_of(connection.settings_dict["NAME"]) as name:
            connection.settings_dict["NAME"] = name
            results.append(send_all(market, send, files) | what_is_left(market))
            assert full_audit.faults() == []

    expected, found = results
    for name in expected:
        assert found[name] == expected[name], name
    tallies = [expected[kind] for kind, _actor, _file in files]
    codes = {code for _taken, _repeats, refused in tallies for _line, code, _text in refused}
    assert all(taken for taken, _repeats, _refused in tallies)
    assert any(repeats for _taken, repeats, _refused in tallies)
    assert codes >= {"invalid", "duplicate", "insufficient"}
