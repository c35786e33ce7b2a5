"""Finds the participants in default. A default lasts while the request that declared it is open."""

from django.db.models import QuerySet

from depository.models import Request
from depository.models.statuses import RequestStatus

KIND, IN_DEFAULT = "defaults", RequestStatus.IN_DEFAULT


def open_declarations(participant: str = "") -> QuerySet[Request]:
    rows = Request.objects.filter(kind=KIND, status=IN_DEFAULT, is_open=True).order_by("pk")
    return rows.filter(data__participant=participant) if participant else rows
