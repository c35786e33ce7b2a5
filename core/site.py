"""Whether this database is live or a demo, and what time it is there."""

from datetime import date, datetime

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from core.clock import wall_clock
from core.models import Site


def ensure_site() -> Site:
    """Mark a new database with the running mode, and refuse one that bears the other mark."""
    site, _created = Site.objects.get_or_create(pk=1, defaults={"is_demo": settings.DEMO})
    if site.is_demo != settings.DEMO:
        holds = "a demo" if site.is_demo else "live data"
        raise ImproperlyConfigured(
            f"This database holds {holds}, and the two never mix. "
            "Point DATABASE_URL at another database."
        )
    return site


def now() -> datetime:
    return wall_clock() + ensure_site().clock_offset if settings.DEMO else wall_clock()


def today() -> date:
    return now().date()


def set_demo_clock(moment: datetime) -> None:
    if not ensure_site().is_demo:
        raise ImproperlyConfigured("Only the demo's clock can be moved.")
    Site.objects.update(clock_offset=moment - wall_clock())
