"""Random histories, judged by what the provider knows of each token and by a model of what was approved."""

import random
from collections import Counter, defaultdict

import pytest

from broker.gateway.admission import admit, refresh
from broker.gateway.call import Call
from broker.gateway.call_rule import scopes_lacking
from broker.models import Approval
from connections.models import AuditEvent, Connection
from connectors.errors import Refusal
from tests.support.agents import Robot, call
from tests.support.people import Person, expire

SCOPES = ["admin", "write", "read", "mail"]
IMPLIES = {"admin": ["write"], "write": ["read"]}
BELOW = {"admin": {"admin", "write", "read"}, "write": {"write", "read"}, "read": {"read"}, "mail": {"mail"}}


def expand(scopes):
    return set().union(*(BELOW[scope] for scope in scopes))


class World:
    def __init__(self, seed, mode, provider, acme):
        self.random, self.mode, self.provider, self.acme = (
            random.Random(f"{seed}{mode}"),
            mode,
            provider,
            acme,
        )
        self.people = [Person(name, provider) for name in ("ann", "ben", "cy")]
        self.next_account = {person.name: f"{person.name}-0" for person in self.people}
        self.account = {}
        self.approved, self.accepted = defaultdict(set), defaultdict(set)
        self.allowed = {"one": SCOPES, "two": SCOPES}
        self.broader = {"one": False, "two": True}
        self.agents = {
            name: Robot(name, SCOPES, allow_broader_token=self.broader[name]) for name in self.allowed
        }
        self.bound, self.seen, self.held_by = SCOPES, Counter(), {}
        acme(scopes=SCOPES, implies=IMPLIES, narrowing=mode)

    def some(self, least=1, most=4):
        return self.random.sample(SCOPES, self.random.randint(least, most))

    def forget(self, matches):
        for book in (self.approved, self.accepted):
            for key in [key for key in book if matches(key)]:
                del book[key]

    def note_account(self, person):
        connection = person.connection()
        now = connection and connection.account_name
        if self.account.get(person.name) != now:
            self.forget(lambda key: key[0] == person.name)
        self.account[person.name] = now

    def step(self):
        person, agent = self.random.choice(self.people), self.agents[self.random.choice(list(self.agents))]
        self.provider.account = self.next_account[person.name]
        weights = {"request": 24, "connect": 4, "switch_account": 1, "revoke": 2, "disconnect": 1, "age": 3}
        weights |= {"change_connector": 2, "change_agent": 2, "replace_agent": 0.5, "change_provider": 2}
        getattr(self, self.random.choices(list(weights), list(weights.values()))[0])(person, agent)

    def connect(self, person, agent):
        if (started := person.start(" ".join(self.some()))).status_code == 302:
            person.finish(started)
        self.note_account(person)

    def switch_account(self, person, agent):
        self.provider.account = self.next_account[person.name] = f"{person.name}-{self.random.random()}"
        self.connect(person, agent)

    def revoke(self, person, agent):
        if Approval.objects.filter(user=person.user, agent__agent_id=agent.id).exists():
            person.revoke(agent)
        self.forget(lambda key: key == (person.name, agent.id))

    def disconnect(self, person, agent):
        if person.connection():
            person.disconnect()
        self.note_account(person)

    def age(self, person, agent):
        for connection in Connection.objects.filter(user=person.user):
            expire(connection)

    def change_connector(self, person, agent):
        self.bound = self.some(2)
        self.acme(scopes=self.bound, implies=IMPLIES, narrowing=self.mode)

    def change_agent(self, person, agent):
        self.allowed[agent.id], self.broader[agent.id] = self.some(2), self.random.random() < 0.4
        agent.change(allowed_scopes=self.allowed[agent.id], allow_broader_token=self.broader[agent.id])

    def replace_agent(self, person, agent):
        call("delete", agent.path)
        self.agents[agent.id] = Robot(
            agent.id, self.allowed[agent.id], allow_broader_token=self.broader[agent.id]
        )
        self.forget(lambda key: key[1] == agent.id)

    def change_provider(self, person, agent):
        self.provider.narrows = honest = self.random.random() < 0.7
        self.provider.grant_scopes = lambda asked: asked if honest else list({*asked, "write"})

    def request(self, person, agent):
        scopes = self.some(1, 2)
        if set(scopes) - set(self.bound) == {"mail"}:
            return  # A scope that no connector knows is custom.
        response = self.ask(person, agent, scopes)
        if "consent_url" not in response.json() or self.random.random() < 0.3:
            return
        missing, key = response.json()["missing_scopes"], (person.name, agent.id)
        ticked = missing if self.random.random() < 0.8 else missing[:1]
        page = person.approve(response, ticked)
        self.note_account(person)
        if "Nothing was approved" in page.text:
            return
        self.approved[key] |= set(ticked)
        self.accepted[key] |= set(person.reach_shown)
        after = self.ask(person, agent, scopes)
        if ticked == missing and self.provider.narrows and "You are now connected as" not in page.text:
            assert "consent_url" not in after.json(), f"a consent loop: {after.json()}"

    def ask(self, person, agent, scopes):
        status = (
            agent.check(*scopes, user=person.name)[0]
            if "mail" in self.bound or "mail" not in scopes
            else None
        )
        response = agent.ask(*scopes, user=person.name)
        session, key = response.json(), (person.name, agent.id)
        self.seen[session.get("code", "released")] += 1
        assert response.status_code in (201, 400, 403), session
        if response.status_code == 201:
            assert status == "satisfied"
            grant, reach = self.provider.access[session["access_token"]]
            approved = expand(self.approved[key]) & expand(self.allowed[agent.id])
            limit = approved | expand(self.accepted[key] if self.broader[agent.id] else ())
            assert grant.alive and grant.account == self.account[person.name]
            assert sorted(session["token_scopes"]) == sorted(reach)
            assert set(scopes) <= approved & expand(self.bound) & expand(reach)
            assert expand(reach) <= limit
            if (
                self.mode == "separate_grant"
                and session["access_token"] != person.connection().tokens().access
            ):
                assert self.held_by.setdefault(id(grant), key) == key
        return response


# One walk of each kind runs on every database.
FURTHER_WALKS = [pytest.mark.once, pytest.mark.slow]


@pytest.mark.parametrize("mode", ["none", "separate_grant", "refresh"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=FURTHER_WALKS)])
def test_no_token_goes_beyond_the_rule_or_to_the_wrong_party(seed, mode, provider, acme):
    world = World(seed, mode, provider, acme)
    for _ in range(200):
        world.step()
    assert world.seen["released"] == AuditEvent.objects.filter(action="release").count() > 20
    assert world.seen["INSUFFICIENT_SCOPE"] > 20


GATEWAY = {"api_url": "https://api.acme.example"}
RULES = {
    "routes": [
        *({"path": f"/{scope}", "scopes": [scope]} for scope in SCOPES),
        {"path": "/keys", "deny": True},
    ]
}


class GatewayWorld(World):
    """Adds gateway sessions, which are kept and used later. `approved` is still what may be had as a token."""

    def __init__(self, seed, mode, provider, acme, rules):
        super().__init__(seed, mode, provider, lambda **table: acme(**table, **GATEWAY, **rules))
        self.to_write, self.to_read, self.accepted_at_gateway = (defaultdict(set) for _ in range(3))
        self.gateway_only, self.has_rules, self.sessions = dict.fromkeys(self.agents, False), bool(rules), []

    def forget(self, matches):
        super().forget(matches)
        for book in (self.to_write, self.to_read, self.accepted_at_gateway):
            for key in filter(matches, list(book)):
                del book[key]
        for session in self.sessions:
            session["ended"] |= matches(session["key"])

    def change_agent(self, person, agent):
        super().change_agent(person, agent)
        self.gateway_only[agent.id] = self.random.random() < 0.4
        agent.change(gateway_only=self.gateway_only[agent.id])

    def replace_agent(self, person, agent):
        super().replace_agent(person, agent)
        self.gateway_only[agent.id] = False

    def request(self, person, agent):
        if self.random.random() < 0.7:
            self.request_at_gateway(person, agent)
        elif not self.gateway_only[agent.id]:
            super().request(person, agent)
        else:
            assert agent.ask("read", user=person.name).json()["code"] in ("GATEWAY_ONLY", "VALIDATION_ERROR")
            self.seen["GATEWAY_ONLY"] += 1
        for session in self.random.sample(self.sessions[-12:], min(4, len(self.sessions))):
            self.use(session)

    def request_at_gateway(self, person, agent):
        key, scopes, asks_to_read = (person.name, agent.id), self.some(1, 2), self.random.random() < 0.3
        fields = {"user": person.name, "delivery": "gateway", "read_only": asks_to_read}
        response = agent.ask(*scopes, **fields)
        if "consent_url" in response.json():
            ticks = not asks_to_read and self.random.random() < 0.4
            page = person.approve(response, **({"read_only": "on"} if ticks else {}))
            self.note_account(person)
            if "Nothing was approved" in page.text:
                return
            self.note_approval(key, set(response.json()["missing_scopes"]), person, asks_to_read, ticks)
            response = agent.ask(*scopes, **fields)
        assert response.status_code in (201, 400, 403), response.text
        if response.status_code == 201:
            assert agent.check(*scopes, **fields)[0] == "satisfied"
            assert "access_token" not in response.json() and (
                response.json()["read_only"] or not asks_to_read
            )
            self.sessions.append(response.json() | {"key": key, "ended": False})

    def note_approval(self, key, scopes, person, asked_to_read, ticked_read_only):
        if ticked_read_only:
            for book in (self.approved, self.to_write):
                writes = expand(scopes) - {"read"}
                taken_back = {scope for scope in book[key] if scope in scopes or BELOW[scope] & writes}
                book[key] -= taken_back
                self.to_read[key] |= taken_back
        if self.gateway_only[key[1]]:
            self.to_write[key] |= self.approved.pop(key, set())
            self.accepted_at_gateway[key] |= self.accepted.pop(key, set())
        if asked_to_read or ticked_read_only:
            book, accepted = self.to_read, self.accepted_at_gateway
        elif self.gateway_only[key[1]]:
            book, accepted = self.to_write, self.accepted_at_gateway
        else:
            book, accepted = self.approved, self.accepted
        book[key] |= scopes
        accepted[key] |= set(person.reach_shown)

    def token_sent(self, session, method, path):
        """The gateway's own steps, short of the network."""
        try:
            admitted = admit(session["gateway_token"], "acme")
            if admitted.needs_refresh:
                refresh(admitted)
                admitted = admit(session["gateway_token"], "acme")
            ruling = admitted.standing.provider.route_table.ruling(method, path)
            lacking = scopes_lacking(admitted, Call(method, path, "", [], "", False), ruling, ruling.reads)
            return None if lacking else admitted.usable_token().value
        except Refusal as refusal:
            self.seen[refusal.code] += 1
            return None

    def use(self, session):
        method, route = self.random.choice(["GET", "POST"]), self.random.choice([*SCOPES, "keys", "unlisted"])
        if (token := self.token_sent(session, method, f"/{route}")) is None:
            return
        self.seen[f"passed {method}"] += 1
        (grant, reach), key = self.provider.access[token], session["key"]
        books = [self.approved, self.to_write] + ([self.to_read] if method == "GET" else [])
        approved = expand(s for book in books for s in book[key]) & expand(self.allowed[key[1]])
        assert not session["ended"] and grant.alive and grant.account == self.account[key[0]]
        assert method == "GET" or not session["read_only"]
        if self.has_rules and route != "unlisted":
            assert route in approved & expand(self.bound) & expand(session["scopes_granted"])
        else:
            accepted = self.accepted[key] | self.accepted_at_gateway[key] if self.broader[key[1]] else ()
            assert expand(reach) <= approved | expand(accepted)


@pytest.mark.parametrize("mode", ["none", "separate_grant", "refresh"])
@pytest.mark.parametrize("rules", [RULES, pytest.param({}, marks=FURTHER_WALKS)], ids=["rules", "no rules"])
def test_no_gateway_call_goes_beyond_the_approval(rules, mode, provider, acme):
    world = GatewayWorld(0, mode, provider, acme, rules)
    for _ in range(200):
        world.step()
    for kind in ("passed GET", "passed POST", "READ_ONLY", "UNAUTHORIZED", "GATEWAY_ONLY", "released"):
        assert world.seen[kind] >= 2, world.seen
