import hashlib
import re
import unicodedata


def names_to_try(wanted: str, issuer: str, subject: str) -> list[str]:
    """For a new account: the wanted name, then one with a suffix that is this person's alone."""
    tidy = re.sub(r"[^\w.@+|:-]", "_", unicodedata.normalize("NFKC", wanted))[:140]
    suffix = hashlib.sha256(f"{issuer} {subject}".encode()).hexdigest()[:8]
    # A name that had to be changed could be somebody else's real one.
    return [wanted, f"{tidy}-{suffix}"] if tidy == wanted else [f"{tidy}-{suffix}"]
