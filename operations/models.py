from django.db import models


class Step(models.Model):
    """One step of one day. It is marked done in the transaction that does its work."""

    day = models.DateField()
    name = models.CharField(max_length=30)
    # Of steps due at one moment, the lower runs first.
    rank = models.SmallIntegerField()
    # For the main and repo cycles this is the secret moment: show `window` until it is done.
    due_at = models.DateTimeField()
    done_at = models.DateTimeField(null=True)
    late = models.BooleanField(default=False)
    failure = models.TextField(blank=True)

    class Meta:
        ordering = ["due_at", "rank"]
        constraints = [models.UniqueConstraint(fields=["day", "name"], name="each_step_once")]
        indexes = [
            models.Index(fields=["due_at"], condition=models.Q(done_at=None), name="steps_to_do")
        ]


class Heartbeat(models.Model):
    """When a worker last ran one of beat's ticks, by the real clock and by the site's."""

    real_time = models.DateTimeField()
    site_time = models.DateTimeField()
