"""PostgreSQL servers of the system's own build, set up as docs/operators/ says."""

import os
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from tests.drills.drill import Skipped
from tests.running import alive, kill, wait_for

AS_OWNER = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}


def own_folder(path):
    path.mkdir(mode=0o700)
    if AS_OWNER:
        shutil.chown(path, AS_OWNER["user"], AS_OWNER["group"])
    return path


def _run(name, *arguments):
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        raise Skipped("it needs Debian's postgresql package")
    command = [found[-1].with_name(name), *map(str, arguments)]
    subprocess.run(command, check=True, cwd="/", stdout=subprocess.DEVNULL, **AS_OWNER)


class Server:
    def __init__(self, folder):
        self.data = own_folder(folder)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"postgresql://qoima@{self.address}/postgres"

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        with suppress(FileNotFoundError, psutil.Error):
            self.kill()

    def create(self):
        _run("initdb", "-D", self.data, "-U", "qoima", "-A", "trust", "--locale=C.UTF-8", "-N")
        return self

    def copy(self, other, *options):
        _run("pg_basebackup", "-d", other.url, "-D", self.data, "--checkpoint=fast", "-N", *options)
        return self

    def start(self, **settings):
        settings |= {"port": self.port, "listen_addresses": "127.0.0.1", "jit": "off"}
        settings |= {"unix_socket_directories": ""}
        with (self.data / "postgresql.conf").open("a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())
        _run("pg_ctl", "start", "-D", self.data, "-l", self.data / "server.log", "--wait")
        return self

    def kill(self):
        pid_file = self.data / "postmaster.pid"
        family = kill(psutil.Process(int(pid_file.read_text().split()[0])))
        wait_for(lambda: not alive(family))
        pid_file.unlink()

    def promote(self):
        _run("pg_ctl", "promote", "-D", self.data, "--wait")

    def sql(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchone()[0] if cursor.description else None

    def until(self, statement):
        return wait_for(lambda: self.sql(statement))
