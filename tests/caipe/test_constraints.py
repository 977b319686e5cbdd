import copy
import uuid

import pytest
from django.contrib.auth.models import User
from django.db import IntegrityError, transaction

from broker.models import Agent, Approval, SigningKey
from connections.models import Connection, Identity


@pytest.mark.parametrize("model", [User, Connection, Agent, Approval, SigningKey, Identity])
def test_the_database_itself_refuses_a_duplicate(agent, alice, model):
    """On MongoDB a unique index skips values of an unexpected type, so this cannot be taken for granted."""
    agent.granted(alice, "A")
    agent.ask("acme:gliding")
    Identity.objects.create(user=alice.user, issuer="i", subject="s")
    twin = copy.copy(model.objects.first())
    twin.pk = None if model is User else uuid.uuid4().hex
    with pytest.raises(IntegrityError), transaction.atomic():
        twin.save(force_insert=True)
