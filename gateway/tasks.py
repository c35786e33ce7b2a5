"""Periodic Celery tasks that process uploads, deliver outbound files and purge unused ones."""

from celery import shared_task

from core import site
from core.database import single_instance
from gateway.sftp import mailboxes
from gateway.uploads import account_files, quotas, uploads


@shared_task
def process_uploads() -> None:
    uploads.process_waiting()


@shared_task
@single_instance
def decide_account_files() -> None:
    account_files.advance_all()


@shared_task
@single_instance
def deliver_files() -> None:
    mailboxes.deliver(site.now())


@shared_task
def deliver_payments() -> None:
    mailboxes.deliver_payments(site.now())


@shared_task
@single_instance
def drop_unused_files() -> None:
    quotas.drop_unused(site.now())
