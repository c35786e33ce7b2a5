from importlib import import_module

from django.apps import AppConfig


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        # The timetable imports every app's daily work, and with it their signal receivers.
        import_module("operations.timetable")
        import_module("settlement.gross")
