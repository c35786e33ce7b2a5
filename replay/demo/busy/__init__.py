"""The busy demo: the sample market with many clients, a month of history and a full work queue."""

from random import Random

from django.db import transaction

from core import site
from core.database import execute
from depository.models import Participant
from replay.demo import market, users
from replay.demo.busy import history, register, work_queue

SEED = 2026


@transaction.atomic
def create() -> None:
    chance = Random(SEED)
    replay = market.sample()
    replay.folder.set_up += register.sources(chance)
    replay.folder.timed += history.sources(chance)
    market.play(replay, before_rows=_begin)
    execute("ANALYZE")
    site.set_demo_clock(market.STARTS_AT)  # Uploads read the site's clock.
    work_queue.fill(chance)
    market.open_the_day()
    execute("ANALYZE")


def exists() -> bool:
    return Participant.objects.filter(pk=register.FIRMS[0]).exists()


def _begin() -> None:
    users.create([*users.DEMO_USERS, *register.BROKER_USERS])
    execute("ANALYZE")  # Autovacuum cannot see rows that are not yet committed.
