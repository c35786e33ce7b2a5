"""The command that creates the first supervisors, who then invite all other users."""

import sys
from argparse import ArgumentParser
from getpass import getpass

from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError

from core import site
from core.actors import Actor, Role
from core.acts import operation
from core.refusals import Refusal
from depository.fields import Email
from depository.kinds.users import Username, require_free_username
from depository.models import User
from depository.users.email_identity import require_own_mailbox


class Command(BaseCommand):
    help = "Create a supervisor. Make two: from then on they invite everyone else, under four eyes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username")
        parser.add_argument("--email", default="")

    def handle(self, *args: str, username: str, email: str, **options: object) -> None:
        password = getpass() if sys.stdin.isatty() else sys.stdin.readline().rstrip("\n")
        try:
            with operation(
                Actor("Command line", Role.SYSTEM), site.now(), "create_supervisor"
            ) as act:
                user = User(
                    role=Role.SUPERVISOR, is_staff=True, username=Username("").clean(username)
                )
                user.email = Email("").optional("").clean(email)
                require_free_username(user.username)
                require_own_mailbox(user)
                validate_password(password, user)
                user.set_password(password)
                user.save()
                act.audit(f"user:{user.username}")
        except Refusal as refusal:
            raise CommandError(refusal) from None
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from None
        self.stdout.write(
            f"{user.username} can sign in, and will be asked to set up a second factor."
        )
