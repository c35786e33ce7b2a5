from celery import shared_task

from core import site
from core.database import solely
from gateway import mailboxes, uploads


@shared_task
@solely
def process_uploads() -> None:
    uploads.process_waiting()


@shared_task
@solely
def deliver_files() -> None:
    mailboxes.deliver(site.now())
