"""The `demo` command: run every service on a sample market."""

from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management import CommandError, call_command

from core import site
from core.database import execute
from core.messages import format_value
from depository.models import User
from gateway import credentials
from hosting.launcher import Launcher
from replay import demo
from replay.demo import busy, market


class Command(Launcher):
    help = "Start everything with a sample market and a movable clock."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--reset", action="store_true", help="start the sample market afresh")
        parser.add_argument(
            "--debug",
            action="store_true",
            help="for developers: show tracebacks, and reload when the code changes",
        )
        parser.add_argument(
            "--busy",
            action="store_true",
            help="with 30 participants, over 20,000 clients, a month of history and a full queue",
        )

    def prepare(self, **options: Any) -> None:
        if options["reset"] and site.ensure_site().is_demo:
            execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
            call_command("migrate", verbosity=0)
        if User.objects.exists():
            if options["busy"] and not busy.exists():
                raise CommandError(
                    "The ordinary demo is here already. `demo --busy --reset` replaces it."
                )
            demo.resume()
        else:
            self.stdout.write(
                "Making the busy market (about a minute)..."
                if options["busy"]
                else "Making the sample market..."
            )
            self.stdout.flush()
            (busy if options["busy"] else market).create()
        for name in ("broker-a", "custodian"):
            file = settings.HOME / f"{name}.token"
            if not (file.exists() and credentials.token_for(file.read_text())):
                actor = User.objects.get(username=name).actor
                token = credentials.issue_token(actor, site.now(), "demo", credentials.MAX_DAYS)
                file.write_text(token)

    def greeting(self) -> str:
        sign_ins = "".join(f"  {one.username:22}{one.about}\n" for one in demo.DEMO_USERS)
        return (
            f"\nThe demo's clock reads {format_value(site.now())}. "
            f"Sign in with the password {demo.PASSWORD} as:\n"
            f"{sign_ins}\nAn API token for Broker A is in {settings.HOME / 'broker-a.token'}.\n"
            "The demo goes on from where it stopped; `demo --reset` starts it afresh."
        )
