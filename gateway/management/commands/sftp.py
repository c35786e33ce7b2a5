"""The `sftp` command: runs the SFTP server."""

import asyncio
import signal
from argparse import ArgumentParser

from django.core.management.base import BaseCommand, CommandError


class Command(BaseCommand):
    help = "Serve participants' inboxes and outboxes over SFTP."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--host", default="127.0.0.1")
        parser.add_argument("--port", type=int, default=2222)

    def handle(self, *args: str, host: str, port: int, **options: object) -> None:
        from gateway.sftp.server import serve  # asyncssh is slow to import.

        async def run() -> None:
            # An exception raised by a signal handler is lost if the signal arrives in a finaliser.
            stopped = asyncio.Event()
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
            server = await serve(host, port)
            await stopped.wait()
            server.close()

        try:
            asyncio.run(run())
        except OSError as error:
            raise CommandError(f"SFTP cannot listen on {host}:{port}: {error}") from None
