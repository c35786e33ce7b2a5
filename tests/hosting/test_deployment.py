"""Settings and probes, as operators, load balancers and Compose use them."""

import re
import runpy
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor

import kombu
import pytest
import redis
from django.core.exceptions import ImproperlyConfigured

from config import gunicorn
from gateway.sftp import server as sftp
from hosting import __version__, cli
from tests.running import ROOT

PROBES = ("/health/live", "/health/ready", "/metrics")
# What the manual tells an operator to allow.
CONNECTIONS_PER_HOST = 60


@pytest.fixture
def load(monkeypatch, tmp_path):
    """The settings of a live site with these environment variables."""

    def settings_with(**variables):
        for name, value in ({"QOIMA_MODE": "live", "QOIMA_HOME": tmp_path} | variables).items():
            monkeypatch.setenv(name, str(value))
        return runpy.run_path(ROOT / "config/settings.py")

    return settings_with


@pytest.mark.parametrize("host", ["10.0.0.7:8000", "[fd00::7]:8000", "web", "qoima_web_1:8000"])
def test_only_the_probes_answer_to_any_host_name(db, client, host):
    statuses = [client.get(path, HTTP_HOST=host).status_code for path in (*PROBES, "/login/")]
    assert statuses == [200, 503, 200, 400]  # Not ready, since no worker runs.


def test_metrics_under_a_foreign_domain_need_the_token(db, client, settings):
    assert client.get("/metrics", HTTP_HOST="web.csd.example").status_code == 403
    settings.METRICS_TOKEN = "secret"
    answer = client.get("/metrics", HTTP_HOST="web.csd.example", HTTP_AUTHORIZATION="Bearer secret")
    assert re.search(r"^qoima_free_database_connections [1-9]", answer.text, re.MULTILINE)


def test_a_short_secret_key_is_refused(load):
    with pytest.raises(ImproperlyConfigured, match="has 7 characters"):
        load(QOIMA_SECRET_KEY="cut-at-")


def test_a_secret_may_begin_with_a_dollar_sign(load):
    names = ("SECRET_KEY", "FORMER_SECRET_KEY", "METRICS_TOKEN")
    found = load(**{f"QOIMA_{name}": "$key" * 10 for name in names})
    assert {found[name] for name in names} == {"$key" * 10}


def test_composes_example_quotes_every_value():
    lines = (ROOT / "deploy/example.env").read_text().splitlines()
    assert not [line for line in lines if not re.fullmatch(r"#.*|\w+='.*'", line)]


@pytest.mark.parametrize(
    ("query", "check"),
    [
        ("", ssl.CERT_REQUIRED),
        ("?ssl_ca_certs=/etc/ca.pem", ssl.CERT_REQUIRED),
        ("?ssl_cert_reqs=CERT_REQUIRED", ssl.CERT_REQUIRED),
        ("?ssl_cert_reqs=CERT_NONE", ssl.CERT_NONE),
    ],
)
def test_celery_and_the_cache_verify_redis_alike(load, query, check):
    found = load(REDIS_URL=f"rediss://:p%40ss@redis.example:6380/2{query}")
    broker = kombu.Connection(found["CELERY_BROKER_URL"])
    cache = redis.ConnectionPool.from_url(found["CACHES"]["hints"]["LOCATION"]).make_connection()
    assert broker.ssl["ssl_cert_reqs"] == cache.cert_reqs == check
    assert broker.ssl.get("ssl_ca_certs") == cache.ca_certs
    assert broker.password == cache.password == "p@ss"


def test_the_bic_is_put_in_its_standard_form(load):
    assert load(QOIMA_BIC="csdk kz 22")["BIC"] == "CSDKKZ22"


@pytest.mark.parametrize("text", ["QOIMA", "CSDKKZ22X", "CSDK1122", "СSDKKZ22"])
def test_a_malformed_bic_is_refused(load, text):
    with pytest.raises(ImproperlyConfigured, match="is not a BIC"):
        load(QOIMA_BIC=text)


@pytest.mark.parametrize(
    ("scheme", "option"), [("smtps", "EMAIL_USE_SSL"), ("smtp+tls", "EMAIL_USE_TLS")]
)
def test_smtps_is_not_starttls(load, scheme, option):
    found = load(EMAIL_URL=f"{scheme}://user:password@mail.example")
    assert [name for name in found if name.startswith("EMAIL_USE_")] == [option]


def test_composes_postgres_has_connections_for_four_hosts(settings):
    pools = [one for one in vars(sftp).values() if isinstance(one, ThreadPoolExecutor)]
    sftp_threads = sum(pool._max_workers for pool in pools)
    used = gunicorn.workers * gunicorn.threads + settings.CELERY_WORKER_CONCURRENCY + sftp_threads
    allowed = re.search(r"max_connections=(\d+)", (ROOT / "deploy/compose.yaml").read_text())
    assert used < CONNECTIONS_PER_HOST < int(allowed[1]) / 4


def test_debug_is_for_the_demo_and_live_data_refuses_it(load):
    assert not load(QOIMA_MODE="demo")["DEBUG"]
    assert load(QOIMA_MODE="demo", QOIMA_DEBUG="yes")["DEBUG"]
    with pytest.raises(ImproperlyConfigured, match="live data refuses"):
        load(QOIMA_DEBUG="yes")


def test_version_names_qoimas_release(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["qoima", "--version"])
    cli.main()
    assert capsys.readouterr().out == f"Qoima {__version__}\n"
