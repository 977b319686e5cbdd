"""Which URLs may carry a secret."""

import ipaddress
import re
from urllib.parse import urlsplit


class TrustedNetworkUrl(str):
    """A URL on a network that the operator has said is safe for plain HTTP. Any edit makes it ordinary text again."""


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}"


def secure_url(url: str) -> str:
    """The URL, if it is HTTPS or HTTP on loopback; else a ValueError that says what to change."""
    if not url.isascii() or not url.isprintable() or " " in url or "\\" in url:
        raise ValueError("must be a URL in ASCII, without spaces or backslashes")
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        raise ValueError("has a host or port that cannot be read") from None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must be a whole URL, such as https://host.example")
    if parts.scheme == "http" and not is_loopback(parts.hostname) and not isinstance(url, TrustedNetworkUrl):
        raise ValueError("must start with https:// (plain HTTP is allowed only on loopback)")
    if "@" in parts.netloc or "#" in url:
        raise ValueError("must not hold a user name, a password or a #fragment")
    return parts.scheme + url[len(parts.scheme) :]


def is_origin_pattern(text: str) -> bool:
    """A scheme, a host that may begin with `*.`, and perhaps a port. Nothing wider, such as `https://*`."""
    return bool(
        re.fullmatch(
            r"https://(\*\.)?[a-z0-9-]+(\.[a-z0-9-]+)+(:\d+)?|https?://(127\.0\.0\.1|localhost):(\d+|\*)",
            text,
        )
    )


def origin_matches(pattern: str, url: str) -> bool:
    """Whether the URL is nothing but an origin that fits."""
    expression = re.escape(pattern).replace(r"\*\.", r"([a-z0-9-]+\.)+").replace(r"\*", "[0-9]+")
    return bool(re.fullmatch(expression, url))
