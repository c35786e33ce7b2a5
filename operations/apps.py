from importlib import import_module

from django.apps import AppConfig


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        # It also imports the timetable, and with that every app's jobs.
        import_module("operations.consequences")
        import_module("settlement.gross")
