"""Models for API tokens and SFTP keys, and the triggers that revoke them."""

import pgtrigger
from django.db import models

from core.guards import IN_OPERATION
from core.hash_chain import Chained
from depository.models import User

END_CREDENTIALS = """
    UPDATE gateway_apitoken SET revoked = true WHERE user_id = NEW.id AND NOT revoked;
    DELETE FROM gateway_sftpkey WHERE user_id = NEW.id;
    UPDATE gateway_upload
    SET status = 'failed',
        taken = CASE WHEN taken_to_line > 0 THEN taken ELSE 0 END,
        repeats = CASE WHEN taken_to_line > 0 THEN repeats ELSE 0 END,
        remark = 'forbidden: Its sender''s rights have changed. ' || CASE WHEN taken_to_line > 0
            THEN 'Its rows up to line ' || taken_to_line || ' were dealt with, and no others.'
            ELSE 'Upload it again.' END
    WHERE user_id = NEW.id AND status NOT IN ('done', 'failed');
    RETURN NULL;
"""

# Otherwise a key's owner could resume an upload that a thief of the key had begun.
DROP_UNFINISHED_FILES = """
    DELETE FROM gateway_filepiece USING depository_user AS keyholder
    WHERE keyholder.id = OLD.user_id
    AND folder = 'sftp/' || keyholder.participant_id || '/inbox/' || keyholder.id;
    RETURN NULL;
"""

TOKENS = Chained(
    "gateway_apitoken",
    "Token",
    "id",
    ("digest", "user_id", "is_exchange", "is_active", "revoked"),
    digested=True,
)


class ApiToken(models.Model):
    """A bearer token that acts as its user, or as the exchange's feed. Only its hash is stored."""

    name = models.CharField(max_length=200)
    digest = models.CharField(max_length=64, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    is_exchange = models.BooleanField(default=False)
    # The exchange's token works only once a second member of staff has signed for it.
    is_active = models.BooleanField()
    revoked = models.BooleanField(default=False)
    expires_at = models.DateTimeField()

    class Meta:
        triggers = [TOKENS.inserts(only_if=IN_OPERATION), TOKENS.updates()]


class SftpKey(models.Model):
    name = models.CharField(max_length=200)
    fingerprint = models.CharField(max_length=100, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        triggers = [
            pgtrigger.Trigger(
                name="drop_unfinished_files",
                when=pgtrigger.After,
                operation=pgtrigger.Delete,
                func=DROP_UNFINISHED_FILES,
            )
        ]


class Keyholder(User):
    """A proxy of User that carries a trigger.

    When a user's `generation` changes, the trigger revokes their tokens and keys, and fails their
    unfinished uploads.
    """

    class Meta:
        proxy = True
        triggers = [
            pgtrigger.Trigger(
                name="end_credentials",
                when=pgtrigger.After,
                operation=pgtrigger.Update,
                condition=pgtrigger.AnyChange("generation"),
                func=END_CREDENTIALS,
            )
        ]
