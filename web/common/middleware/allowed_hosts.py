"""Enforce ALLOWED_HOSTS on every request but the health checks and the metrics."""

from django.http import HttpRequest, HttpResponsePermanentRedirect
from django.middleware.common import CommonMiddleware

# Load balancers and Prometheus address one instance, by its IP address or its service name.
PROBE_PATHS = ("/health/live", "/health/ready", "/metrics")


class HostCheckMiddleware(CommonMiddleware):
    def process_request(self, request: HttpRequest) -> HttpResponsePermanentRedirect | None:
        return None if request.path in PROBE_PATHS else super().process_request(request)
