"""HTTP endpoints for liveness, readiness and Prometheus metrics."""

import re
from collections.abc import Iterator
from secrets import compare_digest

from django.conf import settings
from django.db.models import Sum
from django.http import HttpRequest, HttpResponse, HttpResponseForbidden, JsonResponse
from django.http.request import split_domain_port
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from core import site
from core.actors import CSD
from core.database import execute
from depository.models import DeliveryFailure, Notice, Request
from fails import guarantee
from fails.models import Fail
from ledger.models import Entry
from operations.monitoring import backup_status, health
from settlement.models import UNSETTLED, Cycle, Total

FREE_CONNECTIONS = """
    SELECT current_setting('max_connections')::int
        - current_setting('superuser_reserved_connections')::int - sum(numbackends)
    FROM pg_stat_database
"""


def live(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"live": True})


def ready(request: HttpRequest) -> HttpResponse:
    found = health.check()
    return JsonResponse(found.checks, status=200 if found.is_ready else 503)


def metrics(request: HttpRequest) -> HttpResponse:
    if settings.METRICS_TOKEN:
        given = request.headers.get("Authorization", "").encode()
        is_allowed = compare_digest(given, f"Bearer {settings.METRICS_TOKEN}".encode())
    else:
        is_allowed = _is_local(request)
    if not is_allowed:
        return HttpResponseForbidden("Send QOIMA_METRICS_TOKEN as a bearer token.\n", "text/plain")
    registry = CollectorRegistry()
    registry.register(MetricsCollector())
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_LATEST)


def _is_local(request: HttpRequest) -> bool:
    """Behind a proxy everyone seems local, as does a web page whose domain points at loopback."""
    host, _port = split_domain_port(request.headers.get("Host", ""))
    is_foreign_domain = re.search(r"\.[a-z]", host) and host not in settings.ALLOWED_HOSTS
    is_loopback = request.META["REMOTE_ADDR"] == "127.0.0.1"
    is_proxied = settings.BEHIND_PROXY or "X-Forwarded-For" in request.headers
    return is_loopback and not is_proxied and not is_foreign_domain


class MetricsCollector(Collector):
    """Reads the database at each scrape, so that every web process gives the same answer."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        today, age = site.today(), health.heartbeat_age()
        cycle = Cycle.objects.filter(due__gt=0).last()
        unsettled = Total.objects.filter(status__in=UNSETTLED, settlement_date__lte=today)
        queue = Request.waiting_for(CSD)
        now, backup = site.now(), backup_status.state()
        figures = {
            "heartbeat_age_seconds": (
                "Since a worker last ran a tick",
                age.total_seconds() if age else float("inf"),
            ),
            "overdue_steps": (
                "Timetable steps that are overdue or failing",
                health.overdue_steps(),
            ),
            "unsettled_obligations": (
                "Due and unsettled",
                unsettled.aggregate(n=Sum("count"))["n"] or 0,
            ),
            "last_cycle_seconds": ("How long the last cycle took", cycle.seconds if cycle else 0),
            "journal_entries": ("Entries in the journal", Entry.objects.count()),
            "free_database_connections": (
                "How many more PostgreSQL would accept",
                execute(FREE_CONNECTIONS)[0][0],
            ),
            "work_queue": ("Requests that wait for staff", queue.count()),
            "undecided_fails": ("Fails that wait for staff", Fail.undecided().count()),
            "unmailed_notices": (
                "Notices in the mail outbox",
                Notice.objects.filter(mailed=False).count(),
            ),
            "stuck_items": (
                "Items that an outbox could not deliver",
                DeliveryFailure.stuck().count(),
            ),
            "backup_failed": ("Whether the last backup failed", bool(backup.failure)),
            "backup_overdue": ("Whether a night has no backup", backup_status.is_overdue(now)),
            "backup_age_seconds": (
                "Since the last good backup",
                (now - backup.made_at).total_seconds() if backup.made_at else float("inf"),
            ),
            "guarantee_available_tenge": (
                "The available guarantee",
                guarantee.available_minor(today) // 100,
            ),
        }
        for name, (meaning, value) in figures.items():
            yield GaugeMetricFamily(f"qoima_{name}", meaning, value=float(value))
