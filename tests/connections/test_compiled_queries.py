"""The prepared queries give what the ORM gives."""

from concurrent.futures import ThreadPoolExecutor

from django.db import connections
from django.forms.models import model_to_dict

from broker.agents import by_key
from broker.lookups.current_access import load_standing
from broker.models import Agent, Approval
from connections import audit
from connections.models import Action, AuditEvent, Connection
from connections.storage.retried_writes import DATABASE_ERRORS
from tests.support.agents import Robot


def values(row):
    return {field.attname: getattr(row, field.attname) for field in row._meta.concrete_fields}


def test_a_lookup_loads_every_field_of_just_the_right_rows(agent, alice, bob, configure, provider):
    configure(acme=provider.table(narrowing="separate_grant"), other=provider.table(scopes=["X"]))
    for person in (alice, bob):
        person.connect(key="other")
        person.connect()
        agent.granted(person, "A")
    Robot("second", ["B"]).granted(alice, "B")
    stored = Agent.objects.get(agent_id=agent.id)
    standing = load_standing(by_key(agent.key), alice.connection().connector, "alice")
    assert values(standing.agent) == values(stored)
    assert values(standing.own) == values(alice.connection())
    assert values(standing.held) == values(Connection.objects.get(user=alice.user, holder=stored.holder))
    assert values(standing.approval) == values(Approval.objects.get(user=alice.user, agent=stored))


def test_an_insert_stores_what_save_would(alice):
    for action in (Action.RELEASE, Action.CONNECT):
        audit.record(action, alice.user, "acme", ["$a", "é"], "'; --", agent="%s", facts={"n": None})
    prepared, saved = (model_to_dict(row, exclude=["id", "at", "action"]) for row in AuditEvent.objects.all())
    assert prepared == saved
    assert len({row.at.utcoffset() for row in AuditEvent.objects.all()}) == 1


def test_threads_that_insert_together_each_save_their_row_or_hear_why_not(transactional_db):
    def record(number):
        try:
            return audit.record(
                Action.RELEASE, None, detail=str(number), **({"id": taken} if number == 0 else {})
            )
        except DATABASE_ERRORS:
            return None
        finally:
            connections.close_all()

    taken = audit.record(Action.RELEASE, None).id
    with ThreadPoolExecutor(16) as pool:
        assert None not in pool.map(record, range(1, 200))
        events = list(pool.map(record, range(32)))
    saved = set(AuditEvent.objects.values_list("id", flat=True))
    assert events[0] is None and {event.id for event in events if event} <= saved
    assert len(saved) == 200 + sum(map(bool, events))


def test_many_rows_are_saved_in_one_call(db):
    audit.save_all([audit.new_event(Action.GATEWAY_READ, None, detail=str(number)) for number in range(150)])
    audit.save_all([])
    assert sorted(int(event.detail) for event in AuditEvent.objects.all()) == list(range(150))
