from django.db import models


class Lease(models.Model):
    """A name that one process holds until a time."""

    name = models.CharField(primary_key=True, max_length=100)
    until = models.DateTimeField(db_index=True)

    class Meta:
        db_table = "leases"

    def __str__(self) -> str:
        return self.name
