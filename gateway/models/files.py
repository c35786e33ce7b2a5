"""The model behind the database file storage."""

from django.db import models


class FilePiece(models.Model):
    """One compressed chunk of a stored file. See `gateway/storage.py`."""

    folder = models.TextField(db_collation="C")
    name = models.TextField(db_collation="C")
    place = models.IntegerField()
    # The chunk's size before compression.
    size = models.IntegerField()
    written_at = models.DateTimeField()
    content = models.BinaryField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["folder", "name", "place"], name="one_file_piece")
        ]
