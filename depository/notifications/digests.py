"""Users' mail preferences, and the daily digests for those who chose one."""

from datetime import datetime, time

from django.db import transaction
from django.db.models import Max
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import DAY
from core.clock import combine, day_of
from core.messages import msg
from depository.models import Digest, Notice, User

# Before the day opens, so that what it reports can still be acted on.
SENT_AT = time(8)
CHOICES = {
    User.AT_ONCE: _("At once"),
    User.DIGEST: _("One digest a day"),
    User.NO_MAIL: _("No mail"),
}


@transaction.atomic
def set_mail_preference(act: Act, user: User, choice: str) -> None:
    if choice == User.DIGEST != user.mail:
        # An empty digest marks where the first real one starts: after what has been mailed.
        own = Notice.objects.filter(party=user.party).order_by("pk").values_list("pk", flat=True)
        waiting = own.filter(mailed=False).first()
        start = waiting - 1 if waiting else own.last() or 0
        Digest.objects.create(user=user, at=act.at, after=start, up_to=start, mailed=True)
    User.objects.filter(pk=user.pk).update(mail_choice=choice)
    act.audit(f"user:{user.username}", msg("Mail: {choice}", choice=CHOICES[choice]))


def create_due_digests(now: datetime) -> None:
    today = combine(day_of(now), SENT_AT)
    readers = User.objects.filter(
        mail_choice=User.DIGEST, is_active=True, awaits_readmission=False
    ).annotate(last_at=Max("digests__at"), after=Max("digests__up_to"))
    for user in readers.filter(last_at__lt=today if now >= today else today - DAY):
        new = Notice.objects.filter(party=user.party, address="", pk__gt=user.after)
        last = new.aggregate(last=Max("pk"))["last"]
        Digest.objects.create(
            user=user, at=now, after=user.after, up_to=last or user.after, mailed=not last
        )
