"""API keys, which may do anything, and short-lived tokens, which read or correct one rider."""

import hashlib
import hmac
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import jwt

_ALGORITHM = "HS256"


class Grant(NamedTuple):
    """What a credential allows."""

    rider_id: str | None = None  # None is every rider, and writing too
    expires: float | None = None  # Unix seconds
    key: int = 0  # which API key it is, or comes from
    corrections: bool = False  # a token may also accept and reject episodes


class Credentials:
    def __init__(self, keys: Sequence[str], secret: bytes) -> None:
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]
        # Withdrawing a key withdraws its tokens. The deployment's random secret goes in as well,
        # or the holder of a token could try guesses at the key offline.
        self._signers = [hmac.digest(secret, key.encode(), "sha256") for key in keys or [""]]

    def check(self, credential: bytes) -> Grant | None:
        # Digests have one length, and all are compared, so the time taken tells nothing.
        digest = hashlib.sha256(credential).digest()
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        if any(matches):
            return Grant(key=matches.index(True))
        for key, signer in enumerate(self._signers):
            try:
                claims = jwt.decode(
                    credential, signer, [_ALGORITHM], options={"require": ["exp", "sub"]}
                )
            except jwt.InvalidTokenError:
                continue
            return Grant(claims["sub"], claims["exp"], key, claims.get("corrections", False))
        return None

    def issue(
        self, by: Grant, rider_id: str, ttl: int, *, corrections: bool = False
    ) -> tuple[str, int]:
        """A token, and when it expires."""
        expires = math.ceil(time.time()) + ttl
        claims = {"sub": rider_id, "exp": expires} | ({"corrections": True} if corrections else {})
        return jwt.encode(claims, self._signers[by.key], _ALGORITHM), expires
