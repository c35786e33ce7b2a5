"""Released data that the demo lacks opens whole."""

import pytest
from django.db import DatabaseError, connection
from django.db.migrations.executor import MigrationExecutor

from core.actors import CSD, replay_actor
from core.acts import operation
from core.database import execute
from core.parsing import parse_datetime
from depository.models import Account
from ledger.journal import GENESIS, Move, hash_entry, post_covered
from ledger.models import BANK, REGISTRY, Entry, Position
from operations.audit.full_audit import faults
from tests.conftest import copy_of
from tests.market import BIC, IBAN, SHARE

pytestmark = pytest.mark.slow

AT = parse_datetime("2026-04-06 09:10")
OPENING = [Move(REGISTRY, "A", SHARE, 50), Move(BANK, "A", "TRY", 9), Move(CSD, "A", "KZT", 4)]
OVERDRAWING = [Move(CSD, "A", SHARE, 30)]


def migrate(released):
    executor = MigrationExecutor(connection)
    graph = executor.loader.graph
    ours = ("core", "ledger", "depository", "settlement", "gateway")
    targets = [(app, "0001_initial") for app in ours] if released else graph.leaf_nodes()
    return executor.migrate(targets).apps


def fill(apps):
    def create(model, **values):
        return apps.get_model(model).objects.create(**values)

    create("core.ParameterValue", name="settlement_currencies", value="SEK", effective_from=AT)
    create("core.AuditRecord", id=7, at=AT, detail={"template": "Ә", "values": {}})
    create("depository.Participant", code="A", roles=["member"])
    create("depository.User", username="vera", role="viewer", participant_id="A")
    create("depository.BankAccount", participant_id="A", currency="KZT", iban=IBAN, bic=BIC)
    create("gateway.NomineeAccount", currency="KZT", iban=IBAN, bic=BIC)
    create("depository.Product", isin=SHARE, currency="KZT")
    for code in (CSD, "A", "UNUSED"):
        create("depository.Account", code=code, participant_id="A", type="house")
    terms = {"quantity": 1, "price": 1, "amount_minor": 100, "currency": "KZT", "traded_at": AT}
    create("settlement.Obligation", payer="A", payee="A", settlement_date=AT, **terms)
    previous = GENESIS
    for pk, cause, moves in ((1, "opening_balance", OPENING), (2, "transfer", OVERDRAWING)):
        previous = hash_entry(previous, Entry(id=pk, at=AT, cause=cause), moves, [])
        create("ledger.Entry", id=pk, at=AT, cause=cause, hash=previous)
        for move in moves:
            create("ledger.Posting", entry_id=pk, **move._asdict())
    return previous


@pytest.fixture
def last_hash(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock(), copy_of(connection.settings_dict["NAME"]) as name:
        connection.settings_dict["NAME"] = name
        execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        issued = fill(migrate(released=True))
        migrate(released=False)
        yield issued


def post(*moves):
    with operation(replay_actor(), AT, "test") as act:
        post_covered(act, "transfer", "", moves)


def test_an_overdrawn_account_coded_csd_migrates_is_named_and_can_be_made_good(last_hash):
    assert Entry.objects.latest("pk").hash == last_hash
    assert set(Position.objects.values_list("holder", "asset", "sort", "balance")) == {
        (REGISTRY, SHARE, "registry", -50),
        (CSD, SHARE, "account", -30),
        ("A", SHARE, "account", 80),
        (BANK, "TRY", "bank", -9),
        ("A", "TRY", "participant", 9),
        (CSD, "KZT", "fund", -4),
        ("A", "KZT", "participant", 4),
    }
    overdrawn, reserved = faults()
    assert overdrawn.startswith(f"Account CSD is overdrawn by 30 of {SHARE}")
    assert reserved.startswith("Account CSD of A bears the depository's own code")

    post(Move("A", CSD, SHARE, 10), Move("A", "UNUSED", SHARE, 1), Move(BANK, "A", "SEK", 1))
    with pytest.raises(DatabaseError, match="never_overdrawn"):
        post(Move(CSD, "A", SHARE, 1))
    post(Move("A", CSD, SHARE, 20))
    with operation(replay_actor(), AT, "test"):
        Account.objects.filter(code=CSD).update(closed_on=AT)
    assert faults() == []
