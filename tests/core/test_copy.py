import pytest
from django.db import transaction

from core.database import copy_rows
from core.models import Outage


def test_a_query_inside_a_copy_fails_and_does_not_hang(market):
    rows = ((market.now, market.now) for _row in "1" if not Outage.objects.exists())
    with pytest.raises(RuntimeError, match="must not query"), transaction.atomic():
        copy_rows(Outage, ("began_at", "ended_at"), rows)
