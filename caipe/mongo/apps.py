import re
from typing import Any

from django.contrib.admin.apps import AdminConfig
from django.contrib.auth.apps import AuthConfig
from django.contrib.contenttypes.apps import ContentTypesConfig
from django.db.models.signals import post_migrate

from caipe.mongo.indexes import add_lookup_indexes

OBJECT_ID = "django_mongodb_backend.fields.ObjectIdAutoField"


class MongoAdminConfig(AdminConfig):
    default_auto_field = OBJECT_ID


class MongoAuthConfig(AuthConfig):
    default_auto_field = OBJECT_ID

    def ready(self) -> None:
        super().ready()
        post_migrate.connect(add_lookup_indexes, sender=self)
        _keep_iexact_values_as_text()


class MongoContentTypesConfig(ContentTypesConfig):
    default_auto_field = OBJECT_ID


def _keep_iexact_values_as_text() -> None:
    """The backend puts them in a regular expression unescaped, where the username `.*` would match everyone."""
    from django_mongodb_backend.operations import DatabaseOperations

    def escaped(self: Any, value: Any) -> str:
        return re.escape(str(value))

    DatabaseOperations.prep_for_iexact_query = escaped
