"""A process supervisor: run the services as children, restart any that dies, and stop them all."""

import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from django.core.exceptions import ImproperlyConfigured

GRACE_SECONDS = 10


class ProcessSupervisor:
    def __init__(self, home: Path) -> None:
        self.roster = home / "processes.json"
        self.logs = home / "logs"
        self.commands: dict[str, list[str]] = {}
        self.children: dict[str, psutil.Popen] = {}

    def start(self, name: str, command: list[str]) -> None:
        self.commands[name] = command
        self.logs.mkdir(exist_ok=True)
        with (self.logs / f"{name}.log").open("a") as log:
            # A group of its own, so that its workers can be stopped with it.
            self.children[name] = psutil.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        roster = {name: [child.pid, child.create_time()] for name, child in self.children.items()}
        self.roster.write_text(json.dumps(roster))

    def restart_dead(self) -> None:
        for name, child in list(self.children.items()):
            if child.poll() is not None:
                print(f"{name} stopped; starting it again. See {self.logs}.", file=sys.stderr)
                _signal_group(child.pid, signal.SIGKILL)
                self.start(name, self.commands[name])

    def restart(self, names: Iterable[str]) -> None:
        """At once, without waiting for work in progress, which PostgreSQL rolls back."""
        for name in names:
            _signal_group(self.children[name].pid, signal.SIGKILL)
            self.children[name].wait()
            self.start(name, self.commands[name])

    def stop(self) -> None:
        """Stop in reverse order, so that the broker outlives its clients."""
        children = list(self.children.values())
        for batch in (children[1:], children[:1]):
            for child in batch:
                with suppress(psutil.Error):
                    child.terminate()
            psutil.wait_procs(batch, timeout=GRACE_SECONDS)
            for child in batch:
                _signal_group(child.pid, signal.SIGKILL)
        self.roster.unlink(missing_ok=True)

    def stop_orphans(self) -> None:
        """End whatever outlived a launcher that was killed."""
        with suppress(FileNotFoundError, ValueError):
            for pid, created in json.loads(self.roster.read_text()).values():
                # The group is still ours if its leader has gone, but not if its number is reused.
                is_ours = created > psutil.boot_time()
                with suppress(psutil.NoSuchProcess):
                    is_ours = abs(psutil.Process(pid).create_time() - created) < 2
                if is_ours:
                    _signal_group(pid, signal.SIGKILL)
            time.sleep(0.5)


@contextmanager
def supervise(home: Path) -> Iterator[ProcessSupervisor]:
    with (home / "launcher.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ImproperlyConfigured(
                f"it is already running from {home}. Stop that one, or set QOIMA_HOME."
            ) from None
        supervisor = ProcessSupervisor(home)
        supervisor.stop_orphans()
        yield supervisor


def _signal_group(leader: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)
