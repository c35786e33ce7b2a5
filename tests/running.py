"""The demo as its users start it: the real launcher, with every service, on loopback."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from zlib import crc32

import psutil
import psycopg
import requests

ROOT = Path(__file__).parent.parent
MANAGE = (sys.executable, ROOT / "manage.py")
LOCK = f"SELECT pg_advisory_lock({crc32(b'qoima.books')})"


def without_servers(environment):
    named = ("DATABASE_URL", "REDIS_URL", "QOIMA_MODE")
    return {name: value for name, value in environment.items() if name not in named}


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(psycopg.OperationalError, requests.ConnectionError, FileNotFoundError):
            if found := condition():
                return found
        time.sleep(0.05)
    raise TimeoutError(f"still not so after {seconds} s: {condition}")


def kill(process):
    family = [process, *process.children(recursive=True)]
    for one in family:
        with suppress(psutil.Error):
            one.kill()
    return family


class Running:
    """`demo` on embedded servers, unless other arguments say otherwise."""

    def __init__(self, home, launch="demo", program=MANAGE, **environment):
        self.home, self.launch, self.program, self.launcher = Path(home), launch, program, None
        own = {"QOIMA_HOME": str(home), "QOIMA_API_RATE": "1000000/second"}
        self.environment = without_servers(os.environ) | own | environment

    def __enter__(self):
        return self.start()

    def __exit__(self, *_error):
        self.stop()
        shutil.rmtree((self.home / "demo/postgres").resolve(), ignore_errors=True)

    def start(self):
        self.home.mkdir(exist_ok=True, mode=0o700)
        output = self.home / "output.txt"
        command = [*self.program, self.launch, "--port=0", "--sftp-port=0"]
        with output.open("w") as file:
            self.launcher = subprocess.Popen(
                command, cwd=self.home, env=self.environment, stdout=file, stderr=file
            )
        try:
            wait_for(
                lambda: "Ctrl-C" in output.read_text() or self.launcher.poll() is not None, 300
            )
        except TimeoutError:
            self.stop()
            raise
        assert self.launcher.poll() is None, output.read_text()
        self.url = re.search(r"http://127[\d.:]+", output.read_text())[0]
        return self

    def stop(self, number=signal.SIGINT):
        self.launcher.send_signal(number)
        return self.launcher.wait(60)

    def command(self, *arguments, **environment):
        command = [*self.program, *arguments, "--demo"]
        return subprocess.run(
            command, env=self.environment | environment, capture_output=True, text=True
        )

    def service(self, name):
        if name == "postgres":
            return psutil.Process(
                int((self.home / "demo/postgres/data/postmaster.pid").read_text().split()[0])
            )
        return psutil.Process(json.loads((self.home / "demo/processes.json").read_text())[name][0])

    def processes(self):
        roots = [
            self.service(name) for name in ("postgres", "valkey", "web", "worker", "beat", "sftp")
        ]
        return [*roots, *(child for root in roots for child in root.children(recursive=True))]

    def another(self, name):
        """A second beat or worker, on the same database and broker."""
        command = self.service(name).cmdline()
        return subprocess.Popen(
            command,
            env=self.service(name).environ(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def connect(self):
        if url := self.environment.get("DATABASE_URL"):
            return psycopg.connect(url, autocommit=True)
        sockets = str((self.home / "demo/postgres.sockets").resolve(strict=True))
        return psycopg.connect(host=sockets, user="qoima", dbname="postgres", autocommit=True)

    def sql(self, statement, *values):
        with self.connect() as connection:
            cursor = connection.execute(statement, values or None)
            return (cursor.fetchone() or [None])[0] if cursor.description else None

    def set_clock(self, moment):
        self.move_clock_to(f"{moment}+05")

    def move_clock_to(self, moment):
        """In Qoima's name, or the audit would take it for an edit by hand."""
        with self.connect() as connection:
            connection.execute("SET application_name = 'qoima'")
            connection.execute(
                "UPDATE core_site SET clock_offset = %s::timestamptz - now()", [moment]
            )

    def caught_up_to(self, moment):
        return self.sql(
            "SELECT max(due_at) >= %s::timestamptz FROM operations_step WHERE done_at IS NOT NULL",
            f"{moment}+05",
        )

    def steps_run_other_than_once(self):
        return self.sql(
            """SELECT count(*) FROM operations_step AS step WHERE done_at IS NOT NULL AND 1 <> (
                SELECT count(*) FROM core_auditrecord
                WHERE subject = 'day:' || step.day AND operation = step.name)"""
        )

    def session(self, username=None):
        session = requests.Session()
        session.trust_env = False
        if username:
            session.get(f"{self.url}/login/")
            self.post(session, "/login/", username=username, password="qoima-demo")
        return session

    def post(self, session, path, **fields):
        return session.post(
            self.url + path, fields | {"csrfmiddlewaretoken": session.cookies["csrftoken"]}
        )


def alive(processes):
    return [one for one in processes if one.is_running() and one.status() != psutil.STATUS_ZOMBIE]
