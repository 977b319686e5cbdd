import uuid

from django.db import connection, models
from oauth2_provider import models as peer

from connections.models import time_ordered_id


class Thing(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    name = models.CharField(max_length=100)

    def __str__(self):
        return self.name


class Use(models.Model):
    id = models.UUIDField(primary_key=True, default=time_ordered_id)
    name = models.CharField(max_length=100)

    def __str__(self):
        return self.name


if connection.vendor == "mongodb":
    from django_mongodb_backend.fields import ObjectIdAutoField

    for name in ("Application", "AccessToken", "RefreshToken", "IDToken", "Grant", "DeviceGrant"):
        fields = {"__module__": __name__, "id": ObjectIdAutoField(primary_key=True)}
        type(name, (getattr(peer, f"Abstract{name}"),), fields)
