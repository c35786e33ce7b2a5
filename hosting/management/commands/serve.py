"""The `serve` command: run every service of a live depository on one host."""

from depository.models import User
from hosting.launcher import Launcher


class Command(Launcher):
    help = "Start everything on the real clock, with no sample data."

    def greeting(self) -> str:
        if User.objects.exists():
            return ""
        return "\nNobody can sign in yet. Run `create_supervisor NAME` in another terminal.\n"
