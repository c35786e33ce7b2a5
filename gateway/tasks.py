from celery import shared_task

from core import site
from core.database import solely
from gateway import account_files, mailboxes, upload_quotas, uploads


@shared_task
def process_uploads() -> None:
    uploads.process_waiting()


@shared_task
@solely
def decide_account_files() -> None:
    account_files.advance_all()


@shared_task
@solely
def deliver_files() -> None:
    mailboxes.deliver(site.now())


@shared_task
def deliver_payments() -> None:
    mailboxes.deliver_payments(site.now())


@shared_task
@solely
def drop_unused_files() -> None:
    upload_quotas.drop_unused(site.now())
