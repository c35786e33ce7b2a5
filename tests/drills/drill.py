"""What every drill does: load a cycle, strike while it is held at a known point, and check."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count
from threading import Event

from tests.running import Running, kill, wait_for

TODAY = "2026-04-15"
TRADES = 2000
# A client that is told to retry does so, this often.
ATTEMPTS = 24
IS_HELD_UP = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = %s::regclass"
BRING_FORWARD = f"""
from core import site
from core.actors import replay_actor
from core.acts import write_transaction
from depository.requests import row_import
from depository.requests.field_input import Row
from depository.requests.kinds import KINDS
from settlement.models import Obligation

columns = ["reference", "isin", "quantity", "price", "seller_account", "buyer_account"]
now, terms = site.now(), ["KZX000000047", "1", "1", "X-H", "C-H"]
rows = []
for n in range({TRADES}):
    rows.append(Row(n, now, [f"BULK{{n}}", *terms]))
assert not row_import.submit_rows(replay_actor(), KINDS["trades"], columns, rows).refused
with write_transaction():
    Obligation.objects.filter(reference__startswith="BULK").update(settlement_date="{TODAY}")
"""


class Skipped(Exception):
    """This machine cannot stage the fault."""


@contextmanager
def drilling(folder, **environment):
    with Running(folder / "home", **environment) as demo:
        yield (drill := Drill(demo))
        drill.check()


class Drill:
    def __init__(self, demo):
        self.demo, self.acknowledged = demo, []
        self.token = (demo.home / "demo/broker-a.token").read_text()

    def call(self, path, body):
        headers = {"Authorization": f"Bearer {self.token}"}
        session, url = self.demo.session(), f"{self.demo.url}/api/v1/{path}"
        for _attempt in range(ATTEMPTS):
            content = {"data" if isinstance(body, str) else "json": body}
            answer = session.post(url, headers=headers, timeout=120, **content)
            if answer.status_code != 503:
                break
            time.sleep(int(answer.headers.get("Retry-After", 1)))
        return answer

    def read(self, path):
        headers = {"Authorization": f"Bearer {self.token}"}
        return self.demo.session().get(f"{self.demo.url}/api/v1/{path}", headers=headers)

    def lodge(self, reference):
        return self.send("lodgements", reference, account="A-H", isin="KZX000000013", quantity="1")

    def send(self, kind, reference, **fields):
        answer = self.call(f"submit/{kind}/", {"reference": reference, **fields})
        if answer.ok:
            self.acknowledged.append(reference)
        return answer.status_code

    @contextmanager
    def traffic(self):
        """Clients write all the while. Each is answered, or told to retry."""

        def client(name):
            for number in count():
                assert (status := self.lodge(f"{name}{number}")) in (200, 201, 503), status
                if stop.wait(0.2):
                    return

        stop = Event()
        with ThreadPoolExecutor() as pool:
            clients = [pool.submit(client, name) for name in ("DRILL-A", "DRILL-B", "DRILL-C")]
            try:
                yield
            finally:
                stop.set()
            for one in clients:
                one.result()

    @contextmanager
    def in_mid_cycle(self, before="settlement_cycle"):
        """The main cycle waits to write this table. By the usual one, it has posted everything."""
        loaded = self.demo.command("shell", "-c", BRING_FORWARD)
        assert loaded.returncode == 0, loaded.stderr
        with closing(self.demo.connect()) as holder:
            holder.execute(f"BEGIN; LOCK TABLE {before} IN SHARE MODE")
            self.start_main_cycle()
            wait_for(lambda: self.demo.sql(IS_HELD_UP, before))
            yield

    def start_main_cycle(self):
        moment = self.demo.sql(
            "SELECT due_at FROM operations_step WHERE day = %s AND name = 'main_cycle'", TODAY
        )
        self.demo.move_clock_to(moment)

    def kill_in_mid_cycle(self, service):
        self.strike_in_mid_cycle(lambda: kill(self.demo.service(service)))

    def strike_in_mid_cycle(self, strike):
        with self.traffic():
            with self.in_mid_cycle():
                strike()
            self.run_to(f"{TODAY} 12:00")
        self.check_the_cycle()

    def broker_url(self):
        return self.demo.service("beat").environ()["REDIS_URL"]

    def staff_were_told(self, text):
        told = "SELECT count(*) FROM depository_notice WHERE party = 'CSD' AND message::text ~ %s"
        return self.demo.sql(told, text)

    def check_the_cycle(self):
        assert self.acknowledged
        assert (
            self.demo.sql("SELECT count(*) FROM ledger_posting WHERE reference ~ '^BULK'")
            == 2 * TRADES
        )

    def run_to(self, moment):
        wait_for(lambda: self.demo.set_clock(moment) or True)
        wait_for(lambda: self.demo.caught_up_to(moment), 180)

    def outage_until(self, moment):
        """Everything stops at 10:55. When it starts again, the time has moved on."""
        self.lodge("BEFORE")
        self.demo.stop()
        move_on = (
            "from operations.models import Heartbeat; "
            "from core.parsing import parse_datetime as at; "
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
