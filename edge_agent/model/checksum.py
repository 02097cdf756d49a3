"""A checksum inside the model file, for damage too small to move a golden vector.

It covers every byte, with its own digits taken as zeros. It is no signature.
"""

import hashlib

CHECKSUM_KEY = "rimewatch.checksum"
BLANK_CHECKSUM = "sha256:" + "0" * 64


def seal(content: bytes) -> bytes:
    """Fill in the checksum of a file that holds `BLANK_CHECKSUM`."""
    return _replace_last(content, BLANK_CHECKSUM, _checksum(content))


def is_intact(content: bytes, recorded: str) -> bool:
    return _checksum(_replace_last(content, recorded, BLANK_CHECKSUM)) == recorded


def _checksum(content: bytes) -> str:
    return "sha256:" + hashlib.sha256(content).hexdigest()


def _replace_last(content: bytes, old: str, new: str) -> bytes:
    before, _, after = content.rpartition(old.encode())
    return before + new.encode() + after
