"""The Celery app and its beat schedule.

Each task only asks the database what is due, so a lost or repeated task is harmless.
"""

import os

from celery import Celery, signals

from hosting import databases

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")

EVERY_SECONDS = {
    "operations.tasks.tick": 2,
    "operations.tasks.send_mail": 5,
    "operations.tasks.refresh_forecast": 4,
    "operations.tasks.check_infrastructure": 5,
    "operations.tasks.audit_weekly": 60,
    "operations.tasks.run_maintenance": 60,
    "gateway.tasks.process_uploads": 2,
    "gateway.tasks.decide_account_files": 3,
    "gateway.tasks.deliver_payments": 2,
    "gateway.tasks.deliver_files": 3,
    "gateway.tasks.drop_unused_files": 3600,
    "hosting.tasks.nightly_backup": 60,
    "hosting.tasks.watch_backups": 60,
}

app = Celery("qoima")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.conf.beat_schedule = {
    task: {"task": task, "schedule": seconds, "options": {"expires": 10 * seconds}}
    for task, seconds in EVERY_SECONDS.items()
}
app.autodiscover_tasks()


@signals.worker_init.connect
def check_the_database(**_signal: object) -> None:
    databases.exit_unless_ready()
