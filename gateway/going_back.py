"""What books need after a restore or a recovery, since the world outside has not gone back."""

from datetime import datetime

from django.conf import settings
from django.contrib.sessions.models import Session

from core.actors import TIMETABLE
from core.acts import operation
from core.phrases import say
from depository.models import User
from gateway import credentials
from gateway.bank import payments, payouts
from gateway.numbering import skip_lost_numbers
from operations import alarms


def prepare(now: datetime) -> list[str]:
    """Returns what an operator should know."""
    lines = [skip_lost_numbers(now)]
    with operation(TIMETABLE, now, "go_back") as act:
        act.record(payouts.WENT_BACK, say("The books have gone back to an earlier state."))
        tokens, keys = credentials.end_all(act)  # Nothing shows which were revoked since.
        # Nor whose access was ended. A demo's passwords are public, so it has nothing to guard.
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
    Session.objects.all().delete()  # Some have been signed out of since.
    alarms.expect_an_empty_broker()
    if count := payments.orders().filter(filed=True, debited_on=None).count():
        lines.append(
            f"Payment orders that no statement shows yet: {count}. They are not written again, "
            'so ask the bank whether it has each. See "After going back" in the manual.'
        )
    return lines
