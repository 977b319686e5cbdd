"""Telling the broker whom a call is for, in the way that it demands of this agent."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, TypeVar

from caipe_client._errors import BrokerError
from caipe_client._protocol import User

T = TypeVar("T")


class Caller(NamedTuple):
    """What a server knows of whoever called it."""

    user: User | None = None
    token: str | None = None


class Naming:
    """Sends the person's token only once the broker has asked for it, so that it never travels needlessly."""

    def __init__(self) -> None:
        self._wants_token = False

    async def ask(
        self, caller: Caller, request: Callable[..., Awaitable[T]], *arguments: Any, **options: Any
    ) -> T:
        by_name, by_token = {"user": caller.user}, {"user_token": caller.token}
        if not caller.token:
            return await request(*arguments, **by_name, **options)
        sends_token = self._wants_token
        try:
            return await request(*arguments, **(by_token if sends_token else by_name), **options)
        except BrokerError as error:
            if error.code != ("USER_TOKEN_NOT_TAKEN" if sends_token else "USER_TOKEN_REQUIRED"):
                raise
        self._wants_token = not sends_token
        return await request(*arguments, **(by_name if sends_token else by_token), **options)
