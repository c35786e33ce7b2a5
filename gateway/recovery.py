"""Makes the books safe to use after a restore or a point-in-time recovery.

The outside world has not been rolled back, so numbers are skipped and access is revoked.
"""

from datetime import datetime

from django.conf import settings
from django.contrib.sessions.models import Session

from cash import payment_orders
from cash.bank import debits
from core.actors import TIMETABLE
from core.acts import operation
from core.messages import msg
from depository.models import User
from gateway import credentials
from gateway.recovery_numbers import skip_lost_numbers
from operations.monitoring import alarms


def finish_recovery(now: datetime) -> list[str]:
    """Returns notes for the operator."""
    lines = [skip_lost_numbers(now)]
    with operation(TIMETABLE, now, "go_back") as act:
        act.audit(debits.RECOVERY_SUBJECT, msg("The database was restored to an earlier state."))
        # Nothing shows which of them were revoked in the lost period.
        tokens, keys = credentials.revoke_all(act)
        # Nor does anything show whose access was ended. A demo is exempt, as its passwords are
        # public.
        users = User.objects.none() if settings.DEMO else User.objects.filter(is_active=True)
        held = users.update(awaits_readmission=True)
    lines.append(
        f"Ended API tokens: {tokens}. Ended SFTP keys: {keys}. Their owners must make new ones."
    )
    if held:
        lines.append(
            f"Users who cannot sign in until they are readmitted: {held}. Run `readmit NAME NAME` "
            "for two supervisors who still hold that post. They readmit the others."
        )
    Session.objects.all().delete()  # Some users have signed out since the backup.
    alarms.expect_an_empty_broker()
    if count := payment_orders.orders().filter(filed=True, debited_on=None).count():
        lines.append(
            f"Payment orders that no statement shows yet: {count}. They are not written again, "
            'so ask the bank whether it has each. See "After a restore or recovery" in the manual.'
        )
    return lines
