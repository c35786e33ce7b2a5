"""Gunicorn and Celery started by hand, as on a host of several, with no launcher to check first."""

import os
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from django.db import connection

from core.database import execute
from core.models import Site
from hosting import restore_marker
from tests.running import ROOT, wait_for

pytestmark = pytest.mark.slow

SERVICES = {
    "web": "gunicorn --config python:config.gunicorn --bind unix:{folder}/web",
    "worker": "celery --app config.celery worker --without-mingle --without-gossip",
}
UNFIT = {
    "restore of books.dump has not finished": lambda: restore_marker.put("books.dump", ""),
    "of an older version": lambda: execute("DELETE FROM django_migrations WHERE app = 'gateway'"),
    "holds a demo": lambda: Site.objects.update_or_create(pk=1, defaults={"is_demo": True}),
}


def own_database():
    server = urlsplit(os.environ["DATABASE_URL"])
    return f"{server.scheme}://{server.netloc}/{connection.settings_dict['NAME']}?{server.query}"


def start(service, folder, database_url):
    environment = os.environ | {
        "QOIMA_MODE": "live",
        "QOIMA_HOME": str(folder),
        "DATABASE_URL": database_url,
        "REDIS_URL": f"redis+socket://{folder}/no-broker",
    }
    command = [sys.executable, "-m", *SERVICES[service].format(folder=folder).split()]
    return subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("cause", UNFIT)
def test_a_service_refuses_books_that_are_not_fit_to_use(committing, tmp_path, service, cause):
    UNFIT[cause]()
    process = start(service, tmp_path, own_database())
    try:
        _output, said = process.communicate(timeout=120)
    finally:
        process.terminate()
    assert process.returncode == 1
    assert cause in said and "Traceback" not in said


def test_the_web_server_starts_while_the_database_is_away(tmp_path):
    def answer():
        with socket.socket(socket.AF_UNIX) as web:
            web.connect(f"{tmp_path}/web")
            web.sendall(b"GET /health/live HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
            return web.recv(100)

    with start("web", tmp_path, f"postgresql:///qoima?host={tmp_path}") as process:
        try:
            assert b" 200 " in wait_for(answer)
        finally:
            process.terminate()


def test_the_demo_refuses_live_data_before_it_migrates_anything(committing, tmp_path):
    Site.objects.update_or_create(pk=1, defaults={"is_demo": False})
    execute("DELETE FROM django_migrations WHERE name = '0028_fault_phrases'")
    applied = execute("SELECT count(*) FROM django_migrations")
    environment = os.environ | {"QOIMA_HOME": str(tmp_path), "DATABASE_URL": own_database()}
    command = [sys.executable, ROOT / "manage.py", "demo", "--debug"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "holds live data" in done.stderr
    assert execute("SELECT count(*) FROM django_migrations") == applied
