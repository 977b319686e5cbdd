from django.db import models


class SignInAttempts(models.Model):
    """How many passwords were tried under one key in the current window."""

    key = models.CharField(primary_key=True, max_length=64)
    count = models.IntegerField(default=0)
    until = models.DateTimeField(db_index=True)

    class Meta:
        db_table = "sign_in_attempts"

    def __str__(self) -> str:
        return f"{self.count} attempts"
