"""Set Django up for a benchmark, and give it an empty database with production settings."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import django
from django.core.management import call_command

from hosting import databases
from hosting.postgres import Cluster

os.environ |= {"DJANGO_SETTINGS_MODULE": "config.settings", "QOIMA_MODE": "scratch"}
django.setup()


@contextmanager
def empty() -> Iterator[None]:
    # Afterwards, DATABASE_URL must not name a server that has gone.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, patch.dict(os.environ):
        Path(folder).chmod(0o711)
        with Cluster(Path(folder)).running() as url, databases.use_database(url):
            call_command("migrate", verbosity=0, skip_checks=True)
            yield


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
