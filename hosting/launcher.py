"""The base of the `demo` and `serve` commands, which start every service and keep it running."""

import os
import signal
import socket
import sys
import tempfile
import time
import urllib.request
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import Any

from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management.base import BaseCommand, CommandError
from django.db import connection

from hosting import databases, home, server_programs
from hosting.supervisor import ProcessSupervisor, supervise
from operations.monitoring import alarms

LOOPBACK = "127.0.0.1"
PYTHON = [sys.executable, "-m"]
CELERY = [*PYTHON, "celery", "--app", "config.celery"]
PYTHON_SERVICES = ("web", "worker", "beat", "sftp")


class Launcher(BaseCommand):
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=int, help="of the web server (default: 8000 if free)")
        parser.add_argument("--sftp-port", type=int, help="of SFTP (default: 2222 if free)")

    def prepare(self, **options: Any) -> None:
        """Runs once the database is up, before any service starts."""

    def greeting(self) -> str:
        return ""

    def handle(self, *args: str, **options: Any) -> None:
        with (
            suppress(KeyboardInterrupt),
            supervise(home.ensure_folder()) as supervisor,
            tempfile.TemporaryDirectory(prefix="qoima-", dir="/tmp") as sockets,
            databases.connect_for_mode(upgrade=True) as cluster,
        ):
            databases.require_bic_for_mt()
            port = _free_port(options["port"], 8000)
            sftp_port = _free_port(options["sftp_port"], 2222)
            self.prepare(**options)
            greeting = self.greeting()
            if not os.environ.get("REDIS_URL"):
                alarms.expect_an_empty_broker()
            connection.close()
            sources = _source_times() if settings.DEBUG else {}
            try:
                _start_services(supervisor, sockets, port, sftp_port)
                address = _wait_for_web(supervisor, port)
                self.stdout.write(
                    f"\nQoima is running at {address}/\n"
                    f"  Portal {address}/portal/    Admin {address}/admin/\n"
                    f"  API {address}/api/v1/docs/    SFTP port {sftp_port}\n"
                    f"{greeting}\nLogs are in {supervisor.logs}. Ctrl-C stops everything."
                )
                self.stdout.flush()
                while True:
                    time.sleep(1)
                    # On a full disk they cannot start. They will once there is room.
                    with suppress(OSError):
                        supervisor.restart_dead()
                        if settings.DEBUG and (latest := _source_times()) != sources:
                            sources = latest
                            self.stderr.write("The code has changed. Restarting the services.")
                            supervisor.restart(PYTHON_SERVICES)
                    with suppress(OSError, ImproperlyConfigured):
                        if cluster and not cluster.server():
                            cluster.ensure_started()
            finally:
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    signal.signal(number, signal.SIG_IGN)
                supervisor.stop()


def _start_services(supervisor: ProcessSupervisor, sockets: str, port: int, sftp_port: int) -> None:
    os.environ.setdefault("QOIMA_URL", f"http://{LOOPBACK}:{port}")
    os.environ["PYTHONPATH"] = str(home.PACKAGE.parent)
    os.environ["PYTHONSAFEPATH"] = "1"  # A folder named `config` where we stand is not ours.
    if not os.environ.get("REDIS_URL"):
        broker, path = server_programs.broker_program(), f"{sockets}/valkey.sock"
        os.environ["REDIS_URL"] = f"redis+socket://{path}"
        # It keeps nothing on disk: what is due is always read from PostgreSQL.
        options = ["--port", "0", "--unixsocket", path, "--save", "", "--dir", sockets]
        supervisor.start("valkey", [broker, *options])
    web = ["--config", "python:config.gunicorn", "--bind", f"{LOOPBACK}:{port}"]
    supervisor.start("web", [*PYTHON, "gunicorn", *web])
    supervisor.start("worker", [*CELERY, "worker", "--without-mingle", "--without-gossip"])
    supervisor.start("beat", [*CELERY, "beat"])
    supervisor.start("sftp", [*PYTHON, "config", "sftp", "--port", str(sftp_port)])


def _source_times() -> dict[Path, float]:
    """When each of Qoima's modules last changed. Gunicorn's reloader would miss the workers."""
    root = home.PACKAGE.parent
    packages = [root / "config", *(Path(app.path) for app in apps.get_app_configs())]
    own = (package for package in packages if package.parent == root)
    return {file: file.stat().st_mtime for package in own for file in package.rglob("*.py")}


def _free_port(wanted: int | None, usual: int) -> int:
    for port in [usual, 0] if wanted is None else [wanted]:
        with suppress(OSError, OverflowError), socket.create_server((LOOPBACK, port)) as probe:
            return probe.getsockname()[1]
    raise CommandError(f"Port {wanted} is in use or cannot be opened. Choose another.")


def _wait_for_web(supervisor: ProcessSupervisor, port: int) -> str:
    address = f"http://{LOOPBACK}:{port}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while supervisor.children["web"].poll() is None:
        with suppress(OSError), direct.open(f"{address}/health/live", timeout=5):
            return address
        time.sleep(0.2)
    raise CommandError(f"The web server did not start. See {supervisor.logs / 'web.log'}.")
