"""The `test` command: run pytest against a temporary database."""

import os
import subprocess
import sys
import tempfile

from django.core.management.base import BaseCommand

from hosting import databases, home


class Command(BaseCommand):
    help = "Run the tests on a scratch database. Further arguments go to pytest."

    def run_from_argv(self, argv: list[str]) -> None:
        if not home.IS_CHECKOUT:
            sys.exit("The tests are not installed. Run them from a checkout.")
        arguments = argv[2:]
        if all(argument.startswith("-") for argument in arguments):  # The whole suite.
            arguments = ["--numprocesses=2", "--dist=worksteal", *arguments]
        with (
            databases.scratch_database(migrated=True) as url,
            tempfile.TemporaryDirectory() as folder,
        ):
            environment = os.environ | {"DATABASE_URL": url, "QOIMA_HOME": folder}
            command = [sys.executable, "-m", "pytest", *arguments]
            status = subprocess.call(command, cwd=home.ASSETS, env=environment)
        sys.exit(status)
