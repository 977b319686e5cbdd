"""Whether a GraphQL call only reads. Whatever cannot be shown to, counts as a write."""

import json
import re
from typing import Any

from broker.gateway.call import Call, query_fields

MOST_TOKENS = 15_000
MOST_DEPTH = 64
_FIELDS = {"query", "variables", "operationName"}
# Parsers disagree on whether these end a comment.
_UNCLEAR_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x85\u2028\u2029]|\r(?!\n)")


def holds_only_queries(call: Call, body: bytes) -> bool:
    """Every document counts, in the address and in the body, whichever one the server would run."""
    if call.method not in ("GET", "HEAD", "POST"):
        return False
    try:
        documents = _in_address(call.query) + (_in_body(call, body) if body else [])
        tokens_each = MOST_TOKENS // max(1, len(documents))
        return bool(documents) and all(_is_query(document, tokens_each) for document in documents)
    except (ValueError, RecursionError):
        return False


def _in_address(query: str) -> list[str]:
    fields = query_fields(query)
    if ";" in query or not _FIELDS.issuperset(name for name, _ in fields):
        raise ValueError("a parameter that may name a stored document")
    return [value for name, value in fields if name == "query"]


def _in_body(call: Call, body: bytes) -> list[str]:
    media_type, *parameters = (part.strip() for part in call.content_type.split(";"))
    if call.is_compressed or not {each.replace('"', "") for each in parameters} <= {"charset=utf-8", ""}:
        raise ValueError("a body that the server may decode in another way")
    text = body.decode()
    if media_type == "application/graphql":
        return [text]
    if media_type in ("", "application/x-www-form-urlencoded"):
        if not text.lstrip().startswith(("{", "[")):
            return _in_address(text)
        # JSON sent as `curl -d` sends it. One server reads that as JSON, and another as a form.
        if re.search("[&;]", text):
            raise ValueError("JSON that could hide a form's fields")
    elif media_type != "application/json":
        raise ValueError("an unknown kind of body")
    parsed = json.loads(text, object_pairs_hook=_without_repeats)
    return [_document_of(request) for request in (parsed if isinstance(parsed, list) else [parsed])]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) != len(pairs):
        raise ValueError("a field that is given twice")
    return fields


def _document_of(request: Any) -> str:
    if not isinstance(request, dict) or not isinstance(request.get("query"), str):
        raise ValueError("no document")
    others = {name: value for name, value in request.items() if value and name not in _FIELDS}
    extensions = others.pop("extensions", {})
    if others or not isinstance(extensions, dict) or extensions.keys() - {"clientLibrary"}:
        raise ValueError("a field that may name a stored document")
    return str(request["query"])


def _is_query(document: str, most_tokens: int) -> bool:
    # Imported at first use: it is large, and most deployments never need it.
    import graphql

    if _UNCLEAR_CHARACTERS.search(document):
        return False
    try:
        parsed = graphql.parse(document, max_tokens=most_tokens)
    except graphql.GraphQLError:
        return False
    token, depth = parsed.loc.start_token if parsed.loc else None, 0
    while token and depth <= MOST_DEPTH:
        depth += (token.kind is graphql.TokenKind.BRACE_L) - (token.kind is graphql.TokenKind.BRACE_R)
        token = token.next
    operations = [each for each in parsed.definitions if not isinstance(each, graphql.FragmentDefinitionNode)]
    kinds = {
        each.operation if isinstance(each, graphql.OperationDefinitionNode) else None for each in operations
    }
    return depth <= MOST_DEPTH and kinds == {graphql.OperationType.QUERY}
