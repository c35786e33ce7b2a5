"""The entry point of `./run` and `qoima`: start the database, then run a Django command."""

import os
import signal
import sys

from hosting import __version__, home

WITHOUT_DATABASE = ("read_statement", "read_message", "update_messages")
# These start the servers that they need themselves, or need none.
STANDALONE_COMMANDS = {"demo", "serve", "replay", "test", *WITHOUT_DATABASE, "help", "--help", "-h"}
# These leave an empty database as it is, so that a restore can still go into it.
NEVER_CREATE = ("audit", "backup", "verify_backup", "skip_numbers", "readmit")
MODES = {
    "demo": home.DEMO,
    "serve": home.LIVE,
    **dict.fromkeys(("replay", "test", *WITHOUT_DATABASE, "makemigrations"), home.SCRATCH),
}


def main() -> None:
    arguments = [argument for argument in sys.argv if argument != "--demo"]
    command = arguments[1] if len(arguments) > 1 else "help"
    if command in ("--version", "version"):
        print(f"Qoima {__version__}")
        return
    if command == "demo" and "--debug" in arguments:  # The settings are read before the options.
        os.environ["QOIMA_DEBUG"] = "yes"
    if command in MODES:
        os.environ["QOIMA_MODE"] = MODES[command]
    elif "--demo" in sys.argv:
        os.environ["QOIMA_MODE"] = home.DEMO
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
    if home.mode() != home.SCRATCH:
        os.umask(0o077)
    # Leave through the `finally` blocks, which stop the embedded servers.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        _execute(command, arguments)
    except KeyboardInterrupt:
        sys.exit(130)


def _execute(command: str, arguments: list[str]) -> None:
    import django
    from django.core.exceptions import ImproperlyConfigured
    from django.core.management import execute_from_command_line
    from django.db import DatabaseError, OperationalError

    from hosting import databases

    try:
        if command in STANDALONE_COMMANDS or command == "check" or "--help" in arguments:
            execute_from_command_line(arguments)
            return
        django.setup()
        manages_schema = command in ("makemigrations", "migrate", "restore")
        with databases.connect_for_mode(
            prepare=not manages_schema,
            create=command not in NEVER_CREATE,
            restoring=command == "restore",
        ):
            execute_from_command_line(arguments)
            if command == "migrate" and not {"--plan", "--check"} & {*arguments}:
                databases.finish_upgrade()
    except ImproperlyConfigured as error:
        sys.exit(f"Qoima cannot start: {error}")
    except OperationalError as error:
        sys.exit(f"Qoima cannot use its database: {error}")
    except DatabaseError as error:
        if not (advice := databases.setup_hint(error)):
            raise
        sys.exit(f"Qoima cannot use its database: {advice}")
