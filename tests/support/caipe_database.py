"""A database in CAIPE's own format, on a real mongod."""

import base64
import json
import os
import uuid
from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

ABSENT = object()
KEY_NAME = "alias/tests"
ISSUER = "https://id.example/realms/caipe"


def ago(**span):
    return (datetime.now(UTC) - timedelta(**span)).replace(microsecond=0)


def _text(raw):
    return base64.b64encode(raw).decode()


def box(key, plaintext, bound_to=b""):
    nonce = os.urandom(12)
    encryptor = Cipher(algorithms.AES(key), modes.GCM(nonce)).encryptor()
    encryptor.authenticate_additional_data(bound_to)
    parts = {
        "ciphertext": encryptor.update(plaintext) + encryptor.finalize(),
        "iv": nonce,
        "tag": encryptor.tag,
    }
    return _text(json.dumps({name: _text(part) for name, part in parts.items()}).encode())


@cache
def local_key(kind, material, name=None):
    key = HKDF(SHA256(), 32, b"caipe-credential-store", b"dev-local-key-wrapper").derive(material.encode())

    def new_data_key(ref):
        data_key = os.urandom(32)
        return data_key, {"encryptedDek": box(key, data_key), "keyProvider": kind, "cmkId": name}

    return new_data_key


def kms_key(kms):
    name = kms.create_key()["KeyMetadata"]["KeyId"]

    def new_data_key(ref):
        context = {"purpose": "credential-secret", "secretRefId": ref}
        made = kms.generate_data_key(KeyId=name, NumberOfBytes=32, EncryptionContext=context)
        wrapped = _text(made["CiphertextBlob"])
        return made["Plaintext"], {"encryptedDek": wrapped, "keyProvider": "aws-kms", "cmkId": name}

    return new_data_key


def _given(fields):
    return {name: value for name, value in fields.items() if value is not ABSENT}


class CaipeDatabase:
    """It has no indexes, as CAIPE's has none until a script is run."""

    def __init__(self, server):
        name = f"caipe_{uuid.uuid4().hex}"
        self.url, self.client = server.url(name), server.client()
        self.database = self.client[name]
        self.connections = self.database["provider_connections"]
        self.payloads = self.database["credential_encrypted_payloads"]
        self.key = local_key("local-cmk", f"caipe-local-cmk:{KEY_NAME}", KEY_NAME)
        self.connector_ids = {}

    def close(self):
        self.client.drop_database(self.database)
        self.client.close()

    def everything(self):
        collections = [self.database[name] for name in sorted(self.database.list_collection_names())]
        return [(each.name, each.index_information(), list(each.find())) for each in collections]

    def add_connector(self, provider="acme", **fields):
        key = self.connector_ids[provider] = str(uuid.uuid4())
        document = {
            "id": key,
            "provider": provider,
            "name": provider.title(),
            "clientId": f"{provider}-client",
            "clientSecretRef": f"oauth_connector:{key}:client_secret",
            "authorizationUrl": "https://acme.example/authorize",
            "tokenUrl": "https://acme.example/token",
            "scopes": ["A", "B", "C"],
            "enabled": True,
        }
        self.database["oauth_connectors"].insert_one(_given(document | fields))
        self.write(document["clientSecretRef"], "caipes-client-secret")

    def payload(self, ref, secret, at=None):
        data_key, wrapped = self.key(ref)
        sealed = box(data_key, secret.encode(), ref.encode())
        return {
            "secretRefId": ref,
            "algorithm": "AES-256-GCM",
            "ciphertext": sealed,
            "updatedAt": at,
            **wrapped,
        }

    def write(self, ref, secret, at=None):
        self.payloads.replace_one({"secretRefId": ref}, self.payload(ref, secret, at), upsert=True)

    def documents(self, subject, access="access", refresh="refresh", key="acme", at=None, **fields):
        """A connection and its payloads."""
        own_id, at = str(uuid.uuid4()), at or ago(minutes=10)
        connection = {
            "id": own_id,
            "connectorId": self.connector_ids.get(key),
            "provider": key,
            "owner": {"type": "user", "id": subject, "email": f"{subject}@example.com", "name": None},
            "status": "connected",
            "accessTokenRef": f"provider_connection:{own_id}:access_token",
            "refreshTokenRef": f"provider_connection:{own_id}:refresh_token",
            "renewable": bool(refresh),
            "expiresAt": at + timedelta(hours=1),
            "connectedAt": at,
            "updatedAt": at,
            "grantedScopes": ["A"],
        }
        secrets = {connection["accessTokenRef"]: access, connection["refreshTokenRef"]: refresh}
        return _given(connection | fields), [
            self.payload(ref, text, at) for ref, text in secrets.items() if text
        ]

    def connect(self, subject, *arguments, **fields):
        connection, payloads = self.documents(subject, *arguments, **fields)
        self.connections.insert_one(connection)
        for payload in payloads:
            self.payloads.insert_one(payload)
        return connection

    def connect_many(self, count):
        for start in range(0, count, 5000):
            made = [self.documents(f"s{n}", f"a{n}", f"r{n}") for n in range(start, min(count, start + 5000))]
            self.connections.insert_many([connection for connection, _ in made])
            self.payloads.insert_many([payload for _, payloads in made for payload in payloads])

    def change(self, connection, **fields):
        self.connections.update_one({"id": connection["id"]}, {"$set": fields})

    def renew(self, connection, access, refresh, at=None):
        at = at or datetime.now(UTC)
        self.write(connection["accessTokenRef"], access, at)
        self.write(connection["refreshTokenRef"], refresh, at)
        self.change(connection, updatedAt=at, expiresAt=at + timedelta(hours=1))
