"""Fault drills against the real services, on loopback: python -m tests.drills [WORD...]"""

import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.drills import hosts, services
from tests.drills.drill import Skipped

DRILLS = (
    services.the_disk_fills_up,
    hosts.fail_over_to_the_standby_in_mid_cycle,
    hosts.recover_to_a_moment_on_a_new_host,
    hosts.two_hosts_share_no_folder_and_one_is_lost,
    services.kill_the_worker_in_mid_cycle,
    services.kill_postgresql_in_mid_cycle,
    services.kill_the_broker,
    services.the_broker_loses_its_data,
    services.stop_from_10_55_to_12_10,
    services.stop_over_a_whole_day,
    services.fifty_clients_spend_the_same_balances_during_a_cycle,
)


def run(drill):
    name, started = drill.__name__.replace("_", " "), time.monotonic()
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        try:
            drill(Path(folder))
        except Skipped as cause:
            print(f"{name}: SKIPPED, since {cause}", flush=True)
        except Exception:
            for log in Path(folder).rglob("logs/w*.log"):
                print(log, *(line[-300:] for line in log.read_text().splitlines()[-8:]), sep="\n")
            print(f"{name}: FAILED\n{traceback.format_exc()}", flush=True)
            return False
        else:
            print(f"{name}: passed in {time.monotonic() - started:.0f} s", flush=True)
    return True


with ThreadPoolExecutor(2) as pool:
    words = sys.argv[1:] or [""]
    chosen = [one for one in DRILLS if any(word in one.__name__ for word in words)]
    outcomes = list(pool.map(run, chosen))
sys.exit(not (outcomes and all(outcomes)))
