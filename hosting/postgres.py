"""Create, start and stop the embedded PostgreSQL, which listens only on a Unix socket."""

import fcntl
import os
import pwd
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil
import psycopg
from django.core.exceptions import ImproperlyConfigured

from hosting import server_programs
from hosting.home import SYSTEM_FOLDER, make_passable, server_can_enter

# The upper end holds the indexes that five million trades write to. Only what is used is taken.
BUFFER_MEGABYTES = min(max(psutil.virtual_memory().total // 16 // 2**20, 256), 1536)

SETTINGS = {
    "listen_addresses": "''",
    "shared_buffers": f"{BUFFER_MEGABYTES}MB",
    "work_mem": "64MB",
    "wal_buffers": "64MB",
    "max_wal_size": "4GB",
    "jit": "off",
}
THROWAWAY_SETTINGS = {"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off"}

# Both sort by code point, and know the capitals of Russian and Kazakh letters.
BUILTIN_LOCALE = ("--locale-provider=builtin", "--builtin-locale=C.UTF-8")
LIBC_LOCALE = ("--lc-ctype=C.UTF-8",)
BUILTIN_LOCALE_SINCE = 17


class Cluster:
    def __init__(self, home: Path, *, throwaway: bool = False) -> None:
        self.home, self.throwaway = home, throwaway
        # A new cluster is unpacked from this archive, if it exists, which is quicker than initdb.
        self.image: Path | None = None
        self.owner = pwd.getpwnam("nobody") if os.geteuid() == 0 else None

    @contextmanager
    def running(self) -> Iterator[str]:
        """Yield the URL. Commands share one server, and the last to leave stops it."""
        with (self.home / "postgres.users").open("w") as users:
            fcntl.flock(users, fcntl.LOCK_SH)
            try:
                yield self.ensure_started()
            finally:
                with suppress(BlockingIOError):
                    fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self.stop(keep=not self.throwaway)

    def ensure_started(self) -> str:
        with (self.home / "postgres.starting").open("w") as starting:
            fcntl.flock(starting, fcntl.LOCK_EX)
            if not self.server():
                self._start()
            url = f"postgresql://qoima@/postgres?host={self._sockets()}"
            self._wait_for(url)
            return url

    def server(self) -> psutil.Process | None:
        """The live server of this cluster, such as one that outlived a killed launcher."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((self._data() / "postmaster.pid").read_text().split()[0]))
            # A zombie has no command line, and a recycled process number has another.
            if str(self._data()) in process.cmdline():
                return process
        return None

    def save_image(self, image: Path) -> None:
        self.stop()
        unfinished = image.with_suffix(f".{os.getpid()}")
        subprocess.run(["tar", "-cf", unfinished, "-C", self._base(), "data"], check=True)
        unfinished.rename(image)

    def stop(self, *, keep: bool = True) -> None:
        if self.server():
            sockets = self._sockets()
            self._run("pg_ctl", "stop", "--mode=fast" if keep else "--mode=immediate", "--no-wait")
            while self.server():
                time.sleep(0.02)
            shutil.rmtree(sockets, ignore_errors=True)
            (self.home / "postgres.sockets").unlink()

    def _base(self) -> Path:
        return (self.home / "postgres").resolve()

    def _data(self) -> Path:
        return self._base() / "data"

    def _sockets(self) -> Path:
        """A short private folder: a socket's path may not exceed about a hundred bytes."""
        link = self.home / "postgres.sockets"
        expected_owner = self.owner.pw_uid if self.owner else os.geteuid()
        if not link.exists() or link.stat().st_uid != expected_owner:
            link.unlink(missing_ok=True)
            link.symlink_to(self._own(Path(tempfile.mkdtemp(prefix="qoima-", dir="/tmp"))))
        return link.resolve()

    def _start(self) -> None:
        if not self._data().exists():
            self._create()
        self._clean_up_after_crash()
        settings = SETTINGS | (THROWAWAY_SETTINGS if self.throwaway else {})
        settings["unix_socket_directories"] = f"'{self._sockets()}'"
        (self._data() / "postgresql.auto.conf").write_text(
            "".join(f"{name} = {value}\n" for name, value in settings.items())
        )
        with (self.home / "postgres.log").open("a") as log:
            subprocess.Popen(
                [self.binaries / "postgres", "-D", self._data()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **self._as_owner(),
            )

    def _create(self) -> None:
        link = self.home / "postgres"
        if link.is_symlink() and not link.exists():
            raise ImproperlyConfigured(f"The database was kept in {self._base()}, which is gone.")
        if not link.exists():
            if server_can_enter(self.home):
                link.mkdir()
            else:
                link.symlink_to(tempfile.mkdtemp(prefix="data-", dir=make_passable(SYSTEM_FOLDER)))
                print(
                    f"PostgreSQL runs as nobody, who cannot enter {self.home}, "
                    f"so its data is in {self._base()}.",
                    file=sys.stderr,
                )
        if self.image and self.image.exists():
            subprocess.run(["tar", "-xf", self.image, "-C", self._own(self._base())], check=True)
            return
        # Built aside and renamed, so that a crash cannot leave half a cluster.
        unfinished = self._own(self._base()) / "unfinished"
        shutil.rmtree(unfinished, ignore_errors=True)
        self._run(
            "initdb",
            *("--username=qoima", "--auth=trust", "--encoding=UTF8", "--locale=C"),
            *(BUILTIN_LOCALE if self.version >= BUILTIN_LOCALE_SINCE else LIBC_LOCALE),
            *(["--no-sync"] if self.throwaway else []),
            data=unfinished,
        )
        unfinished.rename(self._data())

    def _clean_up_after_crash(self) -> None:
        """After kill -9: end the dead server's children, and drop its lock files."""
        for process in psutil.process_iter(["name", "cwd"]):
            if process.info["name"] == "postgres" and process.info["cwd"] == str(self._data()):
                with suppress(psutil.Error):
                    process.kill()
                    process.wait(1)
        (self._data() / "postmaster.pid").unlink(missing_ok=True)
        for stale in self._sockets().iterdir():
            stale.unlink()

    def _wait_for(self, url: str) -> None:
        started = time.monotonic()
        while True:
            try:
                psycopg.connect(url).close()
            except psycopg.OperationalError:
                # Recovery takes as long as it takes; only a server that has gone is a failure.
                if time.monotonic() - started > 10 and not self.server():
                    log = (self.home / "postgres.log").read_text()[-2000:]
                    raise ImproperlyConfigured(f"PostgreSQL did not start:\n{log}") from None
                time.sleep(0.02)
            else:
                return

    def _run(self, name: str, *arguments: str, data: Path | None = None) -> None:
        command = [str(self.binaries / name), "-D", str(data or self._data()), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, **self._as_owner())
        if done.returncode:
            raise ImproperlyConfigured(f"PostgreSQL's {name} failed:\n{done.stderr}")

    @cached_property
    def binaries(self) -> Path:
        """The folder of the programs that run this cluster."""
        if (marker := self._data() / "PG_VERSION").exists():
            return server_programs.server_for_existing_data(int(marker.read_text()))
        return server_programs.server_for_new_data()

    @property
    def version(self) -> int:
        return server_programs.version(self.binaries / "postgres")

    def _own(self, path: Path) -> Path:
        if self.owner:
            os.chown(path, self.owner.pw_uid, self.owner.pw_gid)
        return path

    def _as_owner(self) -> dict[str, Any]:
        options: dict[str, Any] = {"cwd": "/", "env": {"PATH": os.defpath, "LC_ALL": "C"}}
        if self.owner:
            options |= {"user": self.owner.pw_uid, "group": self.owner.pw_gid, "extra_groups": []}
        return options
