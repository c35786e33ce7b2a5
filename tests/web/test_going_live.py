"""A new installation: nothing is late, nothing is falsely well, and the checklist ticks itself."""

import re

import pytest
from django.core.management.base import CommandError

from core.acts import write_transaction
from core.database import execute
from core.parsing import parse_datetime
from depository.models import Notice
from hosting import backups
from operations.monitoring import backup_status
from operations.timetable import scheduler
from tests.factories import UserFactory
from tests.market import BIC, IBAN
from web.staff.views import going_live


def test_an_empty_depository_is_neither_late_nor_in_order(db, visit, monkeypatch):
    now = parse_datetime("2026-04-06 17:10")
    monkeypatch.setattr("core.site.wall_clock", lambda: now)
    with write_transaction():
        client = visit(UserFactory(username="first", role="supervisor", participant_id=None).actor)
    for _before_and_after_the_first_tick in range(2):
        page = client.get("/admin/").text
        assert not re.search(">(late|overdue)<", page) and "before installation" in page
        assert re.search("Backup</dt><dd><span[^>]*>none yet", page)
        assert "Done: 0 of 10" in page and "nothing has been compared" in page
        scheduler.run_due(lambda: now)
    assert not Notice.objects.filter(route="home").exists()
    table = client.get("/admin/going-live/").text.partition("<tbody>")[2].partition("</tbody>")[0]
    links = re.findall(r'href="([^"]+)"', table)
    assert [client.get(link).status_code for link in links] == [200] * 10


def test_each_item_is_ticked_by_its_own_fact(market, visit):
    def left():
        return {str(one.link) for one in going_live.items(market.act()) if not one.is_done}

    def confirm_figures():
        file = visit(first).get("/admin/going-live/?format=csv").getvalue().decode("utf-8-sig")
        assert not market.load("parameters", file).refused

    def open_accounts():
        for currency in ("KZT", "USD"):
            assert "Bank accounts" in left()
            market.send("settlement_bank_accounts", currency=currency, iban=IBAN, bic=BIC)

    first = market.person("supervisor")
    market.person("supervisor", password="!invited")
    details = {"name": "Qoima", "bin": "940140000385", "address": "Astana"}
    for item, step in {
        "A second supervisor": lambda: market.person("supervisor"),
        "The depository's details for invoices": lambda: market.send("legal_details", **details),
        "Bank accounts": open_accounts,
        "Assumed parameters": confirm_figures,
        "Fee schedule": lambda: market.send("fees", activity="account", price=0),
        "Exchange rates": lambda: market.send("rates", currency="USD", rate=500),
        "Holidays and cut-off times": lambda: market.send(
            "calendar", date="2026-05-08", kind="closed"
        ),
    }.items():
        before = left()
        step()
        assert before - left() == {item}
    assert left() == {"E-mail", "A verified backup"}


@pytest.mark.slow
def test_a_backup_is_verified_by_a_real_restore_and_audit(real_market, settings, tmp_path):
    settings.BACKUPS = tmp_path / "backups"
    real_market.credit("A", 100)
    backups.back_up()
    assert not backup_status.is_verified()
    backups.run_nightly("2026-04-06")
    assert backup_status.is_verified()

    execute("SET session_replication_role = replica")
    execute("UPDATE ledger_position SET balance = balance + 1 WHERE holder = 'A'")
    execute("RESET session_replication_role")
    with pytest.raises(CommandError, match="did not pass verification"):
        backups.verify_new(backups.back_up())
    assert not backup_status.is_verified() and "verification" in str(backup_status.state().failure)
