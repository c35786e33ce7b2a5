"""App configuration: connects the event handlers and the checksum signals at start-up."""

from importlib import import_module

from django.apps import AppConfig
from django.db.backends.signals import connection_created
from django.db.models.signals import post_migrate, pre_migrate


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        # This also imports the timetable, and through it every app's jobs.
        import_module("operations.event_handlers")
        import_module("settlement.gross")

        from core import checksums  # Models can be imported only now.
        from operations.audit import coverage

        connection_created.connect(checksums.set_application_name)
        pre_migrate.connect(coverage.before_migrating, sender=self)
        post_migrate.connect(coverage.after_migrating, sender=self)
