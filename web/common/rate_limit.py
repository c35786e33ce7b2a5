"""Rate-limits portal pages. A participant's users share one limit, on all hosts."""

import time

from django.conf import settings

from core import shared_cache
from depository.models import User

MINUTE = 60


def seconds_to_wait(user: User) -> int:
    """One user gets half the limit, and so cannot lock out a colleague who would stop them."""
    if not user.participant_id:
        return 0
    minute, second = divmod(int(time.time()), MINUTE)
    most = settings.PORTAL_PAGES_A_MINUTE
    for caller, allowed in ((f"user/{user.pk}", most // 2), (user.participant_id, most)):
        if shared_cache.count(f"pages:{caller}:{minute}", MINUTE) > allowed:
            return MINUTE - second
    return 0
