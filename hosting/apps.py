"""The Django app, which checks and configures each new database connection."""

from django.apps import AppConfig
from django.core.signals import request_finished
from django.db.backends.signals import connection_created

from core.database import commit_durably, wait_for_the_standby_again
from hosting.connection_pooling import require_own_session


class HostingConfig(AppConfig):
    name = "hosting"

    def ready(self) -> None:
        connection_created.connect(require_own_session)
        connection_created.connect(commit_durably)
        request_finished.connect(wait_for_the_standby_again)
