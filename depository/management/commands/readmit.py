"""The command that restores supervisors' access, such as after recovery from a backup."""

from argparse import ArgumentParser

from django.core.management.base import BaseCommand, CommandError

from core import site
from core.actors import Actor, Role
from core.acts import Act, operation
from core.messages import msg
from core.refusals import Refusal, Unknown
from depository.models import User
from depository.notifications.notices import alert_staff
from depository.users.email_identity import require_own_mailbox


class Command(BaseCommand):
    help = "Let supervisors sign in again. Two of them readmit everyone else, under four eyes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("usernames", nargs="+", metavar="username")

    def handle(self, *args: str, usernames: list[str], **options: object) -> None:
        try:
            with operation(Actor("Command line", Role.SYSTEM), site.now(), "readmit") as act:
                for username in usernames:
                    _readmit(act, username.lower())
        except Refusal as refusal:
            raise CommandError(refusal) from None
        self.stdout.write(f"These can sign in again: {', '.join(usernames)}.")


def _readmit(act: Act, username: str) -> None:
    if not (user := User.objects.filter(username=username, role=Role.SUPERVISOR).first()):
        raise Unknown("{username} is not a supervisor.", username=username)
    if not user.is_active:
        require_own_mailbox(user)
    user.is_active, user.awaits_readmission = True, False
    user.awaits_invitation = not user.has_usable_password()
    user.save()
    act.audit(f"user:{username}")
    alert_staff(act, msg("{username} has been readmitted on the server.", username=username))
