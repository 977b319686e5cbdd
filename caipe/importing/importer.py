"""The import, a batch of people at a time."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from caipe.importing import saving
from caipe.importing.already_here import UNCHANGED, AlreadyHere
from caipe.importing.connector_match import Connectors, Match
from caipe.importing.conversion import to_connection
from caipe.importing.documents import CaipeConnection, Payload
from caipe.importing.payloads import Keyring
from caipe.importing.report import IMPORTED, OF_UNKNOWN_REACH, REMOVED, UPDATED, Outcome, Report, Unusable
from caipe.importing.selection import select
from caipe.importing.source import Source
from connections.storage.retried_writes import DATABASE_ERRORS
from connections.storage.token_set import TokenSet
from connectors.calls.replies import as_token

_MOST_TRIES = 3


@dataclass(frozen=True)
class _Candidate:
    theirs: CaipeConnection
    match: Match
    access: Payload
    refresh: Payload | None

    @property
    def payloads(self) -> list[Payload]:
        return [self.access, self.refresh] if self.refresh else [self.access]

    @property
    def digest(self) -> str:
        return hashlib.sha256(" ".join(payload.ciphertext for payload in self.payloads).encode()).hexdigest()

    @property
    def written_at(self) -> datetime:
        return self.access.updated_at or self.theirs.changed_at


class Importer:
    def __init__(self, source: Source, keyring: Keyring, issuer: str, report: Report, dry_run: bool) -> None:
        self._source, self._keyring, self._issuer = source, keyring, issuer
        self._report, self._dry_run = report, dry_run
        self.connectors = Connectors(source.connectors())

    def run(self) -> Iterator[int]:
        """Yields the number of documents in each batch, once that is saved."""
        for documents in self._source.connection_batches():
            self._report.add(self._import_with_retries(documents))
            yield len(documents)

    def _import_with_retries(self, documents: list[dict[str, Any]]) -> Outcome:
        """Someone may sign in or connect just as their batch is written."""
        for _ in range(_MOST_TRIES - 1):
            with suppress(saving.ChangedMeanwhile, *DATABASE_ERRORS):
                return self._import(documents)
        return self._import(documents)

    def _candidates(self, wanted: list[CaipeConnection], outcome: Outcome) -> list[_Candidate]:
        payloads = self._payloads(
            {ref for each in wanted for ref in (each.access_token_ref, each.refresh_token_ref)}
        )
        candidates: dict[tuple[str, str], _Candidate] = {}
        for theirs in wanted:
            try:
                match = self.connectors.match(theirs)
                if theirs.access_token_ref not in payloads:
                    raise Unusable("its access token is missing, so the person must connect again")
            except Unusable as error:
                outcome.fail(theirs.id, str(error))
                continue
            found = _Candidate(
                theirs, match, payloads[theirs.access_token_ref], payloads.get(theirs.refresh_token_ref)
            )
            if candidates.setdefault((theirs.owner.id, match.ours.pk), found) is not found:
                outcome.fail(
                    theirs.id, f'two of CAIPE\'s connectors lead to "{match.ours.pk}"; give each its own'
                )
        return list(candidates.values())

    def _payloads(self, refs: set[str]) -> dict[str, Payload]:
        """Without CAIPE's unique index a reference may have several, of which the last written counts."""
        payloads = [_read_payload(document) for document in self._source.payloads(refs - {""})]
        by_age = sorted(
            payloads, key=lambda payload: payload.updated_at.timestamp() if payload.updated_at else 0
        )
        return {payload.secret_ref_id: payload for payload in by_age}

    def _import(self, documents: list[dict[str, Any]]) -> Outcome:
        """Safe to repeat: it decides from what is here now."""
        outcome = Outcome()
        selection = select(documents, self.connectors, outcome)
        candidates = self._candidates(selection.wanted, outcome)
        here = AlreadyHere(self._issuer, [*selection.wanted, *selection.disabled])
        to_copy, unrecorded = [], {}
        for each in candidates:
            reason = here.reason_to_keep(each.theirs, each.match.ours.pk, each.digest, each.written_at)
            if not reason:
                to_copy.append(each)
                continue
            outcome.leave(each.theirs.id, reason)
            if reason == UNCHANGED and each.theirs.id not in here.digests:
                unrecorded[each.theirs.id] = each.digest  # A run was killed just before that step.
        copies = self._copies(to_copy, here, outcome)
        replaced = {copy.replaces.pk for copy in copies if copy.replaces}
        ended = [
            row for row in map(here.copy_to_remove, selection.disabled) if row and row.pk not in replaced
        ]
        if not self._dry_run:
            saving.save(copies, self._issuer, here.users)
            saving.record(unrecorded)
            for row in ended:
                saving.remove(row, "It was disconnected in CAIPE.")
        for copy in copies:
            outcome.done[UPDATED if copy.replaces else IMPORTED] += 1
            outcome.done[OF_UNKNOWN_REACH] += copy.row.reach is None
        outcome.done[REMOVED] += len(ended)
        return outcome

    def _copies(self, candidates: list[_Candidate], here: AlreadyHere, outcome: Outcome) -> list[saving.Copy]:
        secrets = self._keyring.open_all(payload for each in candidates for payload in each.payloads)
        copies, taken_ids = [], set(here.taken_ids)
        for each in candidates:
            theirs, old = each.theirs, here.row_for(each.theirs, each.match.ours.pk)
            try:
                if theirs.id in taken_ids and not (old and old.pk == theirs.id):
                    raise Unusable("another connection here has its id")
                access, *refresh = (_token(secrets[payload.secret_ref_id]) for payload in each.payloads)
            except Unusable as error:
                outcome.fail(theirs.id, str(error))
                continue
            taken_ids.add(theirs.id)
            tokens = TokenSet(access, refresh[0] if refresh else None)
            row = to_connection(theirs, each.match, tokens, each.written_at)
            copies.append(saving.Copy(theirs, row, tokens, each.digest, old))
        return copies


def _read_payload(document: dict[str, Any]) -> Payload:
    """One that cannot be read is kept as an empty one, which then fails to open."""
    with suppress(ValidationError):
        return Payload.model_validate(document)
    return Payload.model_validate({"secretRefId": document["secretRefId"]})


def _token(opened: str | Unusable) -> str:
    if isinstance(opened, Unusable):
        raise opened
    if not (token := as_token(opened)):
        raise Unusable(
            "a stored token is empty or cannot be sent in a header, so the person must connect again"
        )
    return token
