"""One service fails, on a host that has them all."""

import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import redis

from tests.drills.drill import TODAY, Skipped, drilling
from tests.running import kill, wait_for

CLIENTS, REQUESTS_EACH = 50, 8


def kill_the_worker_in_mid_cycle(folder):
    with drilling(folder) as drill:
        drill.kill_in_mid_cycle("worker")


def kill_postgresql_in_mid_cycle(folder):
    with drilling(folder) as drill:
        drill.kill_in_mid_cycle("postgres")


def kill_the_broker(folder):
    with drilling(folder) as drill:
        drill.kill_in_mid_cycle("valkey")


def stop_from_10_55_to_12_10(folder):
    with drilling(folder) as drill:
        drill.outage_until(f"{TODAY} 12:10")


def stop_over_a_whole_day(folder):
    with drilling(folder) as drill:
        drill.outage_until("2026-04-16 12:10")


def fifty_clients_spend_the_same_balances_during_a_cycle(folder):
    with drilling(folder) as drill:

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
                    drill.send(
                        "transfers", f"F{name}", isin="KZX000000013", quantity="100", **accounts
                    )
                )
            return statuses

        with ThreadPoolExecutor(CLIENTS) as pool:
            with drill.in_mid_cycle():
                clients = pool.map(client, range(CLIENTS))
                wait_for(
                    lambda: drill.demo.sql("SELECT count(*) > 2 FROM pg_locks WHERE NOT granted")
                )
            statuses = Counter(status for answers in clients for status in answers)
        assert statuses.keys() == {200, 201, 422}, statuses
        sql = drill.demo.sql
        assert (
            sql("SELECT count(*) FROM ledger_posting WHERE source = 'A-N1'") == 20
        )  # It held 2,000.
        taken = sql("SELECT count(*) FROM depository_request WHERE reference ~ '^W.*-'")
        assert (
            sql("SELECT locked FROM ledger_position WHERE holder = 'A' AND asset = 'KZT'")
            == taken * 100_000_000
        )
        print(f"  answers by status: {dict(statuses)}")


def the_broker_loses_its_data(folder):
    with drilling(folder) as drill:
        broker = redis.from_url(drill.broker_url().replace("redis+socket:", "unix:"))
        wait_for(lambda: drill.demo.sql("SELECT broker_mark FROM operations_heartbeat"))
        assert not drill.staff_were_told("The task broker lost its data")
        drill.strike_in_mid_cycle(broker.flushall)
        wait_for(lambda: drill.staff_were_told("The task broker lost its data"))


@contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1g", "drill", folder]).returncode:
        raise Skipped("it needs the right to mount a small disk")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(path):
    with suppress(OSError), path.open("wb", buffering=0) as ballast:
        while True:
            ballast.write(bytes(2**20))


def the_disk_fills_up(folder):
    """The logs and the data folder are on it. Mail stands for a server elsewhere."""
    with small_disk(folder / "disk") as disk, drilling(disk) as drill:
        demo, mail = drill.demo, folder / "mail"
        mail.mkdir()
        (demo.home / "demo/mail").mkdir(exist_ok=True)
        (demo.home / "demo/mail").rename(disk / "earlier-mail")
        (demo.home / "demo/mail").symlink_to(mail)
        wait_for(lambda: demo.sql("SELECT broker_mark FROM operations_heartbeat"))
        with drill.traffic():
            with drill.in_mid_cycle(before="ledger_posting"):
                fill(disk / "ballast")
            wait_for(lambda: demo.session().get(f"{demo.url}/health/ready").json()["disk"] is False)
            wait_for(lambda: any("A disk is full" in one.read_text() for one in mail.iterdir()))
            # As PostgreSQL stops if it is the write-ahead log that cannot grow.
            with suppress(FileNotFoundError, ValueError):
                kill(demo.service("postgres"))
            time.sleep(3)  # The launcher must outlive its attempts to start it.
            (disk / "ballast").unlink()
            drill.run_to(f"{TODAY} 12:00")
        drill.check_the_cycle()
        wait_for(lambda: drill.staff_were_told("A disk was full"))
        wait_for(lambda: demo.session().get(f"{demo.url}/health/ready").ok)
