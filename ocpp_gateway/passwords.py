"""Chargers' passwords, stored as `scrypt:<n>:<r>:<p>:<salt>:<key>`."""

import hashlib
import hmac
import re
import secrets

# A whole fleet is verified at once after a restart, so the cost is modest. OCPP passwords are 16 to 40
# random characters, not something a person chose.
_COST, _BLOCK_SIZE, _LANES = 2**13, 8, 1
_MAX_MEMORY_BYTES = 2**28
_PREFIX = "scrypt:"
_HASH = re.compile(_PREFIX + r"(\d{1,8}):(\d{1,2}):(\d{1,2}):((?:[0-9a-f]{2})+):([0-9a-f]{64})")
HEX_KEY = re.compile("(?:[0-9a-fA-F]{2}){16,20}")  # a 1.6 AuthorizationKey, as it is configured


def hash_password(text: str) -> str:
    salt = secrets.token_bytes(16)
    key = _derive(text, salt, _COST, _BLOCK_SIZE, _LANES)
    return f"{_PREFIX}{_COST}:{_BLOCK_SIZE}:{_LANES}:{salt.hex()}:{key}"


def is_hashed(stored: str) -> bool:
    return stored.startswith(_PREFIX)


def verify_password(text: str, stored: str) -> bool:
    """Compare in constant time with a plain password or a hash. A damaged hash matches nothing."""
    if not is_hashed(stored):
        return hmac.compare_digest(_encode(text), _encode(stored))
    parts = _HASH.fullmatch(stored)
    if parts is None:
        return False
    cost, block_size, lanes, salt, key = parts.groups()
    try:
        derived = _derive(text, bytes.fromhex(salt), int(cost), int(block_size), int(lanes))
    except ValueError:
        return False
    return hmac.compare_digest(derived, key)


def _derive(text: str, salt: bytes, cost: int, block_size: int, lanes: int) -> str:
    return hashlib.scrypt(
        _encode(text), salt=salt, n=cost, r=block_size, p=lanes, maxmem=_MAX_MEMORY_BYTES, dklen=32
    ).hex()


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
