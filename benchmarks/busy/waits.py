"""Time one broker's API requests while another's large file is imported, on the real services."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from statistics import median
from typing import Any

import requests
from django.test import override_settings

from benchmarks import books, markets
from benchmarks.busy import brokers
from core import site
from core.actors import Actor
from depository.requests.submission import new_reference
from gateway import credentials
from gateway.files.limits import MAX_REQUEST_ROWS, MAX_ROWS
from gateway.models import Upload
from operations.models import Step

IDLE_REQUESTS = 40
PAUSE_SECONDS = 0.2


class Caller:
    def __init__(self, address: str, actor: Actor) -> None:
        token = credentials.issue_token(
            replace(actor, countersigned=True), site.now(), "benchmark", 1
        )
        self.api, self.session = f"{address}/api/v1/", requests.Session()
        self.session.trust_env = False
        self.session.headers["Authorization"] = f"Bearer {token}"

    def call(self, method: str, path: str, **content: Any) -> dict[str, Any]:
        if not (answer := self.ask(method, path, **content)).ok:
            raise SystemExit(f"{path}: {answer.text}")
        return answer.json()

    def ask(self, method: str, path: str, **content: Any) -> requests.Response:
        """Told that the depository is busy, it tries again, and that counts as waiting."""
        while (
            answer := self.session.request(method, self.api + path, **content)
        ).status_code == 503:
            time.sleep(int(answer.headers["Retry-After"]))
        return answer

    def time_a_transfer(self) -> float:
        return self.time_a_request("transfers", brokers.transfer(1, brokers.BYSTANDER))

    def time_a_request(self, kind: str, cells: brokers.Cells) -> float:
        time.sleep(PAUSE_SECONDS)
        texts = {name: str(cell) for name, cell in cells.items()} | {"reference": new_reference()}
        return books.seconds(lambda: self.call("POST", f"submit/{kind}/", json=texts))


@contextmanager
def market() -> Iterator[str]:
    """The brokers' afternoon. Yields the site's address."""
    with books.empty(), override_settings(DEMO=True), _services() as address:
        site.set_demo_clock(brokers.AFTERNOON)
        while Step.objects.filter(due_at__lte=site.now(), done_at=None).exists():
            time.sleep(1)
        brokers.register()
        yield address


def measure(scale: float, seed: int) -> Iterator[str]:
    with market() as address:
        bystander, seller, exchange = (
            Caller(address, brokers.person(name))
            for name in (brokers.BYSTANDER, brokers.SELLER, "feed")
        )
        idle = [bystander.time_a_transfer() for _request in range(IDLE_REQUESTS)]
        usual = median(idle)
        yield f"Idle: {spread(idle, usual)}"
        for kind, sender, row, most in (
            ("transfers", seller, brokers.transfer, MAX_REQUEST_ROWS),
            ("instructions", seller, brokers.delivery, MAX_REQUEST_ROWS),
            ("repos", exchange, brokers.repo, MAX_REQUEST_ROWS),
            ("trades", exchange, brokers.trade, MAX_ROWS),
        ):
            count = max(1, round(most * scale))
            waits = _waits_behind(bystander, sender, kind, brokers.file_of(row, count, seed), count)
            yield f"Behind {count:,} {kind}: {spread(waits, usual)}"


def _waits_behind(
    bystander: Caller, sender: Caller, kind: str, content: bytes, count: int
) -> list[float]:
    """From the file's first byte until it is taken."""
    unfinished = Upload.objects.filter(status__in=(Upload.CHECKING, Upload.QUEUED))
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(sender.call, "POST", f"files/of/{kind}/", data=content)
        waits = [bystander.time_a_transfer()]
        while not sending.done() or unfinished.exists():
            waits.append(bystander.time_a_transfer())
        sending.result()
    upload = Upload.objects.filter(kind=kind).latest("pk")
    if (upload.status, upload.taken) != (Upload.DONE, count):
        raise SystemExit(f"The {kind} are {upload.status}, {upload.taken} taken. {upload.remark}")
    return waits


def spread(waits: list[float], usual: float) -> str:
    figures = {
        "median": median(waits),
        "95th percentile": sorted(waits)[len(waits) * 95 // 100],
        "worst": max(waits),
    }
    return f"{len(waits)} requests; " + ", ".join(
        f"{name} {1000 * wait:,.0f} ms ({wait / usual:.1f} times)" for name, wait in figures.items()
    )


@contextmanager
def _services() -> Iterator[str]:
    """The demo, on the benchmark's database. Yields its address."""
    command = [sys.executable, str(markets.ROOT / "manage.py"), "demo", "--port=0", "--sftp-port=0"]
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"QOIMA_HOME": home, "QOIMA_API_RATE": "1000/second"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as demo:
            try:
                for line in demo.stdout or ():
                    if address := re.search(r"http://127[\d.:]+", line):
                        yield address[0]
                        return
                raise SystemExit("The demo did not start.")
            finally:
                demo.terminate()
                demo.communicate()
