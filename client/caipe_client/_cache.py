import threading
import time

from caipe_client._protocol import Ask, Session

MOST_SESSIONS = 1024
MARGIN_SECONDS = 30


class SessionCache:
    """Sessions by what was asked for, until shortly before they expire."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[Ask, tuple[Session, float]] = {}

    def get(self, ask: Ask) -> Session | None:
        session, until = self._entries.get(ask, (None, 0.0))
        return session if time.time() < until else None

    def put(self, ask: Ask, session: Session) -> Session:
        expires = session.expires_at.timestamp()
        with self._lock:
            self._entries.pop(ask, None)
            self._entries[ask] = (session, expires - min(MARGIN_SECONDS, max(0, expires - time.time()) / 2))
            if len(self._entries) > MOST_SESSIONS:
                del self._entries[next(iter(self._entries))]
        return session

    def drop(self, session: Session | str | None) -> None:
        if session is not None:
            session_id = session if isinstance(session, str) else session.id
            with self._lock:
                self._entries = {
                    ask: entry for ask, entry in self._entries.items() if entry[0].id != session_id
                }
