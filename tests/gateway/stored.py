from django.core.files.base import ContentFile

from gateway.storage import files


def put(path, text):
    files.save(f"sftp/{path}", ContentFile(text.encode()))


def texts_in(folder):
    """What a folder of a mailbox holds, such as `A/outbox`, by name."""
    names = files.files_in(f"sftp/{folder}")
    return {name: files.open(f"sftp/{folder}/{name}").read().decode() for name in names}
