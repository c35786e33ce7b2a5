import secrets
from contextlib import ExitStack, contextmanager

import psycopg
import pytest
from django.core.cache import caches
from django.core.management import call_command
from django.db import connection, connections
from django.db.migrations.executor import MigrationExecutor
from django.test import Client, override_settings
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from core import site
from core.database import execute
from core.models import Site
from depository.models import User
from replay.demo import busy
from replay.demo import market as demo_market
from tests import caches as cache_checks
from tests.market import Market

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
hypothesis_settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--crawl", action="store_true", help="as --slow, and open every page too")
    parser.addoption("--slow", action="store_true", help="run the slow tests too")
    parser.addoption("--days", type=int, default=4, help="how long the simulated market runs")
    parser.addoption("--seeds", default="1", help="of the simulated market, such as 1,2,3")
    parser.addoption("--markets", default="1-3", help="seeds of the small markets, such as 1-200")


def pytest_collection_modifyitems(config, items):
    """The whole suite leaves out what takes long. Naming a file or a test runs it all the same."""
    is_asked = any(map(config.getoption, ("slow", "crawl", "file_or_dir", "keyword")))
    for item in items:
        if {"upgrade", "busy_demo"} & {*item.fixturenames}:
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("slow") and not is_asked:
            item.add_marker(pytest.mark.skip(reason="add --slow; CI does"))


@pytest.fixture(scope="session")
def django_db_setup(django_test_environment, django_db_blocker, django_db_modify_db_settings):
    """A copy of the database that `./run test` brings, which is usually migrated already."""
    with ExitStack() as stack:
        with django_db_blocker.unblock():
            connection.settings_dict["NAME"] = stack.enter_context(
                copy_of(connection.settings_dict["NAME"])
            )
            if not connection.introspection.table_names():
                call_command("migrate", verbosity=0, skip_checks=True)
            Site.objects.all().delete()  # Neither live nor a demo, until a test claims it.
        yield


@pytest.fixture(autouse=True, scope="session")
def checked_caches():
    with pytest.MonkeyPatch.context() as monkeypatch:
        cache_checks.install(monkeypatch)
        yield


@pytest.fixture(autouse=True)
def own_files(settings, tmp_path):
    settings.HOME, settings.MEDIA_ROOT = tmp_path, tmp_path / "files"
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    settings.PORTAL_PAGES_A_MINUTE = 10**6  # A sweep is faster than any person.
    for cache in caches.all():
        cache.clear()


def _market(monkeypatch):
    market = Market()
    monkeypatch.setattr("core.site.wall_clock", lambda: market.now)
    return market


@pytest.fixture
def market(db, monkeypatch):
    return _market(monkeypatch)


@contextmanager
def copy_of(template):
    """A database of its own, for tests that commit: the journal cannot be emptied afterwards."""
    name, original = f"qoima_test_{secrets.token_hex(6)}", connection.settings_dict["NAME"]
    connections.close_all()
    _administer(f'CREATE DATABASE {name} TEMPLATE "{template}"')
    try:
        yield name
    finally:
        connections.close_all()
        connection.settings_dict["NAME"] = original
        _administer(f"DROP DATABASE {name} WITH (FORCE)")


def _administer(statement):
    """Not from `postgres`: it may be the template, and none can be copied while it is in use."""
    parameters = connection.get_connection_params() | {"dbname": "template1"}
    with psycopg.connect(**parameters, autocommit=True) as server:
        server.execute(statement)


@pytest.fixture
def committing(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock(), copy_of(connection.settings_dict["NAME"]) as name:
        connection.settings_dict["NAME"] = name
        yield


@pytest.fixture
def upgrade(committing):
    """Call it with what fills a released database. That is then migrated to today's."""

    def from_release(fill):
        execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        apps = ("core", "ledger", "depository", "settlement", "repo", "gateway")
        fill(MigrationExecutor(connection).migrate([(app, "0001_initial") for app in apps]).apps)
        executor = MigrationExecutor(connection)
        executor.migrate(executor.loader.graph.leaf_nodes())

    return from_release


@pytest.fixture
def real_market(committing, monkeypatch):
    """A market whose every operation really commits."""
    return _market(monkeypatch)


@contextmanager
def _template(create, **settings):
    empty = connection.settings_dict["NAME"]
    with copy_of(empty) as name:
        connection.settings_dict["NAME"] = name
        hashers = ["django.contrib.auth.hashers.MD5PasswordHasher"]
        with override_settings(DEMO=True, PASSWORD_HASHERS=hashers, **settings):
            create()
        connections.close_all()
        connection.settings_dict["NAME"] = empty
        yield name


@contextmanager
def _demo_from(template, settings):
    settings.DEMO, settings.REQUIRE_SECOND_FACTOR = True, False
    with copy_of(template) as name:
        connection.settings_dict["NAME"] = name
        site.set_demo_clock(demo_market.STARTS_AT)
        yield


@pytest.fixture(scope="session")
def demo_template(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock(), _template(demo_market.create) as name:
        yield name


@pytest.fixture
def demo(demo_template, django_db_blocker, settings):
    with django_db_blocker.unblock(), _demo_from(demo_template, settings):
        yield


@pytest.fixture(scope="session")
def busy_template(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock(), _template(busy.create) as name:
        yield name


@pytest.fixture
def busy_demo(busy_template, django_db_blocker, settings, own_files):
    """With `browse`, name this one after it."""
    with django_db_blocker.unblock(), _demo_from(busy_template, settings):
        yield


@pytest.fixture
def visit(settings):
    """A test client that is signed in as an actor, or as a user of that name."""
    settings.REQUIRE_SECOND_FACTOR = False

    def signed_in(who):
        client = Client()
        user = User.objects.get(username=getattr(who, "name", who))
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
        return client

    return signed_in
