from django.db import models


class ImportedConnection(models.Model):
    """A connection that came from CAIPE. It outlives the connection, so that a second import revives none."""

    id = models.UUIDField(primary_key=True)
    # Of its encrypted tokens there, which change whenever CAIPE renews them.
    digest = models.CharField(max_length=64)

    class Meta:
        db_table = "imported_connections"

    def __str__(self) -> str:
        return f"import of {self.id}"
