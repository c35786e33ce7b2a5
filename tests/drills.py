"""Fault drills against the real services, on loopback: .venv/bin/python -m tests.drills"""

import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Event

import psutil
import requests

from tests.running import Running, wait_for

TODAY = "2026-04-15"
TRADES = 2000
CLIENTS, REQUESTS_EACH = 50, 8
# A client that is told to retry does so, this often.
ATTEMPTS = 24
IS_HELD_UP = """SELECT count(*) FROM pg_locks
    WHERE NOT granted AND relation = 'settlement_cycle'::regclass"""
BRING_FORWARD = f"""
from core import site
from core.actors import rehearsing
from core.acts import writing
from depository.requests import batches
from depository.requests.kinds import KINDS
from depository.requests.reading import Row
from settlement.models import Obligation

columns = ["reference", "isin", "quantity", "price", "seller_account", "buyer_account"]
now, terms = site.now(), ["KZX000000047", "1", "1", "X-H", "C-H"]
rows = []
for n in range({TRADES}):
    rows.append(Row(n, now, [f"BULK{{n}}", *terms]))
assert not batches.submit_rows(rehearsing(), KINDS["trades"], columns, rows).refused
with writing():
    Obligation.objects.filter(reference__startswith="BULK").update(settlement_date="{TODAY}")
"""


class Drill:
    def __init__(self, demo):
        self.demo, self.acknowledged = demo, []
        self.token = (demo.home / "demo/broker-a.token").read_text()

    def call(self, path, body):
        headers = {"Authorization": f"Bearer {self.token}"}
        session, url = self.demo.session(), f"{self.demo.url}/api/v1/{path}"
        for _attempt in range(ATTEMPTS):
            answer = session.post(url, json=body, headers=headers, timeout=120)
            if answer.status_code != 503:
                break
            time.sleep(int(answer.headers.get("Retry-After", 1)))
        return answer

    def send(self, kind, reference, **fields):
        answer = self.call(f"submit/{kind}/", {"reference": reference, **fields})
        if answer.ok:
            self.acknowledged.append(reference)
        return answer.status_code

    def lodge_until(self, stop):
        for number in range(2000):
            with suppress(requests.RequestException):
                self.send(
                    "lodgements", f"D{number}", account="A-H", isin="KZX000000013", quantity="1"
                )
            if stop.wait(0.05):
                return

    @contextmanager
    def in_mid_cycle(self):
        """The main cycle has posted, and waits for this lock to record itself and commit."""
        loaded = self.demo.command("shell", "-c", BRING_FORWARD)
        assert loaded.returncode == 0, loaded.stderr
        with closing(self.demo.connect()) as holder:
            holder.execute("BEGIN; LOCK TABLE settlement_cycle IN SHARE MODE")
            self.start_main_cycle()
            wait_for(lambda: self.demo.sql(IS_HELD_UP))
            yield

    def start_main_cycle(self):
        moment = self.demo.sql(
            "SELECT due_at FROM operations_step WHERE day = %s AND name = 'main_cycle'", TODAY
        )
        self.demo.sql("UPDATE core_site SET clock_offset = %s - now()", moment)

    def strike_in_mid_cycle(self, service):
        stop = Event()
        with ThreadPoolExecutor() as pool:
            traffic = pool.submit(self.lodge_until, stop)
            try:
                victim = self.demo.service(service)
                with self.in_mid_cycle():
                    for process in (victim, *victim.children(recursive=True)):
                        with suppress(psutil.Error):
                            process.kill()
                self.run_to(f"{TODAY} 12:00")
            finally:
                stop.set()
            traffic.result()
        assert (
            self.demo.sql("SELECT count(*) FROM ledger_posting WHERE reference ~ '^BULK'")
            == 2 * TRADES
        )

    def run_to(self, moment):
        wait_for(lambda: self.demo.set_clock(moment) or True)
        wait_for(lambda: self.demo.caught_up_to(moment), 180)

    def outage_until(self, moment):
        """Everything stops at 10:55. When it starts again, the time has moved on."""
        self.send("lodgements", "BEFORE", account="A-H", isin="KZX000000013", quantity="1")
        self.demo.stop()
        move_on = (
            "from operations.models import Heartbeat; from core.spelling import read_moment as at; "
            f"from django.utils.timezone import now; Heartbeat(1, now(), at('{moment}')).save()"
        )
        assert self.demo.command("shell", "-c", move_on).returncode == 0
        self.demo.start()
        wait_for(lambda: self.demo.caught_up_to(moment[:-2] + "00"))
        assert self.demo.sql("SELECT count(*) FROM operations_step WHERE late") >= 5
        assert (
            self.demo.sql(
                "SELECT count(*) FROM depository_charge WHERE kind = 'fail_fee' AND day >= %s",
                TODAY,
            )
            == 0
        )

    def check(self):
        audit = self.demo.command("audit")
        assert audit.returncode == 0, audit.stderr
        assert self.demo.steps_run_other_than_once() == 0
        assert (
            self.demo.sql(
                "SELECT count(*) FROM settlement_cycle WHERE day = %s AND kind = 'main'", TODAY
            )
            == 1
        )
        stored = (
            "SELECT count(*) FROM depository_request WHERE sender = 'A' AND reference = ANY(%s)"
        )
        assert self.demo.sql(stored, self.acknowledged) == len(set(self.acknowledged))


def kill_the_worker_in_mid_cycle(drill):
    drill.strike_in_mid_cycle("worker")


def kill_postgresql_in_mid_cycle(drill):
    drill.strike_in_mid_cycle("postgres")


def kill_the_broker(drill):
    drill.strike_in_mid_cycle("valkey")


def two_beats_and_two_workers(drill):
    extras = [drill.demo.another(name) for name in ("beat", "worker")]
    try:
        time.sleep(15)
        for moment in ("11:00", "12:00", "15:30", "18:00"):
            drill.run_to(f"{TODAY} {moment}")
    finally:
        for extra in extras:
            extra.send_signal(signal.SIGTERM)
            extra.wait(60)


def stop_from_10_55_to_12_10(drill):
    drill.outage_until(f"{TODAY} 12:10")


def stop_over_a_whole_day(drill):
    drill.outage_until("2026-04-16 12:10")


def fifty_clients_spend_the_same_balances_during_a_cycle(drill):
    def client(number):
        statuses = []
        for turn in range(REQUESTS_EACH // 2):
            # Two clients share each reference, so repeats race as well.
            name = f"{number // 2}-{turn}"
            statuses.append(
                drill.send(
                    "withdrawals", f"W{name}", participant="A", currency="KZT", amount="1000000"
                )
            )
            accounts = {"from_account": "A-N1", "to_account": "A-O"}
            statuses.append(
                drill.send("transfers", f"F{name}", isin="KZX000000013", quantity="100", **accounts)
            )
        return statuses

    with ThreadPoolExecutor(CLIENTS) as pool:
        with drill.in_mid_cycle():
            clients = pool.map(client, range(CLIENTS))
            wait_for(lambda: drill.demo.sql("SELECT count(*) > 2 FROM pg_locks WHERE NOT granted"))
        statuses = Counter(status for answers in clients for status in answers)
    assert statuses.keys() == {200, 201, 422}, statuses
    sql = drill.demo.sql
    assert sql("SELECT count(*) FROM ledger_posting WHERE source = 'A-N1'") == 20  # It held 2,000.
    taken = sql("SELECT count(*) FROM depository_request WHERE reference ~ '^W.*-'")
    assert (
        sql("SELECT locked FROM ledger_position WHERE holder = 'A' AND asset = 'KZT'")
        == taken * 100_000_000
    )
    print(f"  answers by status: {dict(statuses)}")


DRILLS = (
    kill_the_worker_in_mid_cycle,
    kill_postgresql_in_mid_cycle,
    kill_the_broker,
    two_beats_and_two_workers,
    stop_from_10_55_to_12_10,
    stop_over_a_whole_day,
    fifty_clients_spend_the_same_balances_during_a_cycle,
)

if __name__ == "__main__":
    for run in (one for one in DRILLS if all(word in one.__name__ for word in sys.argv[1:])):
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as folder, Running(Path(folder) / "home") as running:
            drill = Drill(running)
            run(drill)
            drill.check()
        name, count = run.__name__.replace("_", " "), len(set(drill.acknowledged))
        took = time.monotonic() - started
        print(f"{name}: passed in {took:.0f} s; {count} acknowledged requests kept", flush=True)
