import pytest

from tests.importing.conftest import row_of, run_import
from tests.support.caipe_database import box, kms_key, local_key
from tests.support.databases import free_port

pytestmark = pytest.mark.once


@pytest.mark.parametrize(
    ("key", "env"),
    [
        (
            ("local-cmk", "caipe-local-cmk:alias/x", "alias/x"),
            {"CREDENTIAL_KMS_CMK_ID": "alias/changed-since"},
        ),
        (("local-cmk", "caipe-local-cmk:alias/x"), {"CREDENTIAL_KMS_CMK_ID": "alias/x"}),
        (("local-cmk", "caipe-local-cmk:alias/caipe-local-credentials"), {}),
        (
            ("dev-local", "master"),
            {"CREDENTIAL_DEV_LOCAL_MASTER_KEY": "master", "CREDENTIAL_KMS_CMK_ID": "x"},
        ),
        (
            ("dev-local", "alias/x"),
            {"CREDENTIAL_KMS_CMK_ID": "alias/x", "CREDENTIAL_KEY_PROVIDER": "aws-kms"},
        ),
        (("dev-local", "caipe-local-development-credential-key"), {}),
        ((None, "master"), {"CREDENTIAL_KEY_PROVIDER": "odd", "CREDENTIAL_DEV_LOCAL_MASTER_KEY": "master"}),
    ],
)
def test_each_local_key(theirs, monkeypatch, key, env):
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    theirs.key = local_key(*key)
    theirs.connect("ann")
    run_import(theirs)
    assert row_of("ann").tokens().refresh == "refresh"


def test_a_wrong_key_names_the_variable_and_a_second_run_mends_it(theirs, monkeypatch):
    theirs.connect("ben")
    theirs.key = local_key("dev-local", "master")
    theirs.connect("ann")
    monkeypatch.setenv("CREDENTIAL_DEV_LOCAL_MASTER_KEY", "wrong")
    assert "set CREDENTIAL_DEV_LOCAL_MASTER_KEY" in (output := run_import(theirs)) and "Error" in output
    assert row_of("ben") and not row_of("ann")
    monkeypatch.setenv("CREDENTIAL_DEV_LOCAL_MASTER_KEY", "master")
    assert "Error" not in run_import(theirs) and row_of("ann")


@pytest.mark.parametrize("token", ["accessTokenRef", "refreshTokenRef"])
@pytest.mark.parametrize(
    "damage",
    [
        {"ciphertext": box(b"k" * 32, b"another key's")},
        {"ciphertext": "not base64 é"},
        {"ciphertext": "W10="},
        {"ciphertext": None},
        {"encryptedDek": 7},
        {"algorithm": "ROT13"},
        "moved from another reference",
        "a line break",
    ],
    ids=lambda damage: str(damage)[:20].partition("'ey")[0],
)
def test_a_corrupt_payload_skips_its_connection_and_revives_no_older_one(theirs, token, damage):
    theirs.connect("ann", "older", updatedAt=None, connectedAt=None)
    bad = theirs.connect("ann")
    theirs.connect("ben")
    if damage == "a line break":
        damage = theirs.payload(bad[token], "a\r\nb")
    elif isinstance(damage, str):
        damage = theirs.payload("elsewhere", "secret") | {"secretRefId": bad[token]}
    theirs.payloads.update_one({"secretRefId": bad[token]}, {"$set": damage})
    assert bad["id"] in run_import(theirs)
    assert row_of("ben") and not row_of("ann")


@pytest.fixture
def kms(theirs, monkeypatch):
    import boto3
    from moto import mock_aws

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("CREDENTIAL_KMS_REGION", "eu-west-1")
    with mock_aws():
        client = boto3.client("kms", region_name="eu-west-1")
        theirs.key = kms_key(client)
        yield client


def test_kms(theirs, kms):
    theirs.connect_many(20)
    bad = theirs.connect("ann")
    wrapped_for_another = theirs.payload("elsewhere", "x")["encryptedDek"]
    theirs.payloads.update_one(
        {"secretRefId": bad["accessTokenRef"]}, {"$set": {"encryptedDek": wrapped_for_another}}
    )
    output = run_import(theirs)
    assert "Imported: 20" in output and "1: KMS cannot open" in output
    assert (row_of("s7").tokens().access, row_of("s7").tokens().refresh) == ("a7", "r7")


def test_kms_out_of_reach_or_not_installed(theirs, monkeypatch):
    theirs.key = local_key("aws-kms", "unused")
    theirs.connect("ann")
    env = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}", "AWS_MAX_ATTEMPTS": "1"}
    env |= {"AWS_ACCESS_KEY_ID": "x", "AWS_SECRET_ACCESS_KEY": "x", "CREDENTIAL_KMS_REGION": "eu-west-1"}
    for name, value in (env | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(name, value)
    assert "KMS cannot be called (EndpointConnectionError)" in run_import(theirs)
    monkeypatch.setattr("caipe.importing.kms.find_spec", lambda name: None)
    assert "pip install '.[kms]'" in run_import(theirs)
