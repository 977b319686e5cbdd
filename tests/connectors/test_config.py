import pytest

from connectors.config import load_providers
from connectors.environment import Environment
from connectors.errors import ConfigError

pytestmark = pytest.mark.once

ENV = "GITLAB_CLIENT_ID=abc\nGITLAB_CLIENT_SECRET=$e#c$HOME\nGITLAB_SCOPES=read_api,read_user\n"
ENV += "GITLAB_BASE_URL=https://git.example\n"
TOML = """\
[connectors.acme]
name = "Acmé"
client_id = "abc"
client_secret_env = "ACME_SECRET"
authorization_url = "https://id.acme.example/authorize"
token_url = "https://id.acme.example/token"
scopes = ["contacts:read", "contacts:write"]
"""


@pytest.fixture
def load(tmp_path):
    def load(env="", toml=None, **values):
        for name, content in (("CAIPE_ENV_FILE", env), ("CAIPE_CONNECTORS_FILE", toml)):
            if content is not None:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
                values[name] = str(tmp_path / name)
        return load_providers(Environment.load({"ACME_SECRET": "s3cret", **values}))

    return load


@pytest.mark.parametrize(
    "typed",
    [
        ENV,
        ENV.encode("utf-8-sig"),
        ENV.encode("utf-16"),
        ENV.replace("\n", "\r\n"),
        ENV.replace("\n", "\r"),
        ENV.replace("=", '="').replace("\n", '"\n'),
        ENV.replace("=", "='").replace("\n", "'  # a note\n"),
        ENV.replace("GITLAB", "export GITLAB"),
        ENV.replace("=", " = "),
        ENV.replace(",", " "),
        ENV.replace(",", ", "),
        ENV.replace("example", "example/"),
        "GITLAB_SCOPES=\nGITHUB_CLIENT_ID= # none yet\n" + ENV,
    ],
)
def test_an_env_file_reads_the_same_however_it_is_typed(load, typed):
    (gitlab,) = load(typed).values()
    assert gitlab.client_id == "abc"
    assert gitlab.client_secret.get_secret_value() == "$e#c$HOME"
    assert gitlab.scopes == ("read_api", "read_user")
    assert gitlab.token_url == "https://git.example/oauth/token"


def test_a_secret_may_start_with_a_hash(load):
    assert load(ENV.replace("$e#c", "#e"))["gitlab"].client_secret.get_secret_value() == "#e$HOME"


@pytest.mark.parametrize(
    "typed",
    [
        TOML.encode("utf-8-sig"),
        TOML.encode("utf-16"),
        TOML.replace("\n", "\r\n"),
        TOML.replace('["contacts:read", "contacts:write"]', '"contacts:read, contacts:write"'),
        TOML.replace('", "contacts', " contacts"),
    ],
)
def test_a_toml_file_reads_the_same_however_it_is_typed(load, typed):
    acme = load(toml=typed)["acme"]
    assert (acme.name, acme.scopes) == ("Acmé", ("contacts:read", "contacts:write"))


def test_a_secret_file_loses_its_final_newline(load, tmp_path):
    (tmp_path / "secret").write_bytes(b"hush\r\n")
    github = load(GITHUB_CLIENT_ID="id", GITHUB_CLIENT_SECRET_FILE=str(tmp_path / "secret"))["github"]
    assert github.client_secret.get_secret_value() == "hush"
    assert "hush" not in repr(github)


def test_the_environment_wins_over_the_file(load):
    assert load(ENV, GITLAB_CLIENT_ID="other")["gitlab"].client_id == "other"


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        ("GITHUB_CLIENT_ID=x", "github is half configured: set GITHUB_CLIENT_SECRET"),
        ("WEBEX_CLIENT_SECRET=hush", "webex is half configured: set WEBEX_CLIENT_ID"),
        ("GITLAB_SCOPES=api", "gitlab is half configured"),
        ('\n\nGITHUB_CLIENT_SECRET="hush', "line 3: expected NAME=value"),
        ("GITHUB_CLIENT_SECRET: hush", "line 1: expected NAME=value"),
        ("GITHUB_CLIENT_SECRET=“hush”", "curly quotes"),
        (ENV + "GITLAB_SCOPES=api", "GITLAB_SCOPES is set twice"),
        (ENV + "GITLAB_CLIENT_SECRET_FILE=x", "both set"),
        ("GITHUB_CLIENT_SECRET_FILE=/no/such/file", "GITHUB_CLIENT_SECRET_FILE: cannot read"),
        (ENV.replace("https", "http"), "base_url must start with https"),
        (ENV.replace("https://", ""), "base_url must be a whole URL"),
        (ENV.replace("read_api,read_user", '["api"]'), "is not a scope name"),
        (ENV.replace("read_api,read_user", ","), "GITLAB_SCOPES names no scope"),
        ("# caf\xe9\n".encode("cp1252"), "Save it as UTF-8"),
    ],
)
def test_a_wrong_env_file_names_the_cause_and_never_the_secret(load, env, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        load(env)
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        (TOML + "scope = []", r'acme: unknown key "scope" \(perhaps scopes\)'),
        (TOML + 'client_secret = "hush"', "name that in client_secret_env"),
        (TOML.replace("ACME_SECRET", "hush"), "not the secret"),
        (TOML.replace("ACME_SECRET", "UNSET"), "set UNSET"),
        (TOML.replace("token_url", "#"), "token_url is missing"),
        (
            TOML.replace("https://id.acme.example/token", "http://id.acme.example"),
            "token_url must start with",
        ),
        (TOML + 'authorize_params = { scope = "admin" }', "remove scope"),
        (TOML.replace("/authorize", "/authorize?scope=admin"), "remove scope"),
        (TOML + 'narrowing = "yes"', "narrowing: Input should be"),
        (TOML + 'preset = "gitea"', 'unknown preset "gitea"'),
        (TOML + "allow_personal_tokens = true", "allow_personal_tokens works only"),
        (TOML.replace("connectors.", "connector."), "unknown key connector"),
        (TOML.replace("[connectors.acme]", "[[connectors]]"), "its own"),
        (TOML.replace(".acme]", '."A cme"]'), "lower-case"),
        (TOML + "oops", "not valid TOML.*line 8|not valid TOML.*end of document"),
    ],
)
def test_a_wrong_toml_file_names_the_cause_and_never_the_secret(load, toml, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        load(toml=toml)
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("base", "api"),
    [
        ("", "https://api.github.com"),
        ("https://ghe.example/", "https://ghe.example/api/v3"),
        ("https://acme.ghe.com", "https://api.acme.ghe.com"),
    ],
)
def test_githubs_api_follows_its_base_url(load, base, api):
    github = load(GITHUB_CLIENT_ID="id", GITHUB_CLIENT_SECRET="s", GITHUB_BASE_URL=base)["github"]
    assert (github.identity_url, github.revocation_url) == (f"{api}/user", f"{api}/applications/id/token")


def test_tokens_from_another_server_are_not_sent_to_the_presets(load):
    acme = load(toml=TOML + 'preset = "gitlab"')["acme"]
    assert (acme.identity_url, acme.revocation_url, acme.narrowing) == ("", "", "separate_grant")


def test_a_table_can_add_to_a_connector_set_up_the_short_way(load):
    github = load("GITHUB_CLIENT_ID=id\nGITHUB_CLIENT_SECRET=s", '[connectors.github]\nscopes = ["gist"]')[
        "github"
    ]
    assert (github.scopes, github.client_secret.get_secret_value()) == (("gist",), "s")


def test_a_table_may_use_a_presets_secret_name_under_another_key(load):
    toml = (
        '[connectors.work]\npreset = "github"\nclient_id = "id"\nclient_secret_env = "GITHUB_CLIENT_SECRET"'
    )
    assert list(load("GITHUB_CLIENT_SECRET=s", toml)) == ["work"]
