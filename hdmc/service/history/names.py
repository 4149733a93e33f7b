"""A batch is named by its folder, whose bytes may be no text."""

import os
from urllib.parse import quote_from_bytes, unquote_to_bytes

# The longest name of a file or folder that file systems allow
MAX_NAME_BYTES = 255
# The digits of the key in the name of a run under the root
KEY_LENGTH = 16


def portable(batch: str) -> str:
    """Spell a batch's name so that JSON can carry it, even if its bytes are no text.

    Such a name is percent-encoded after a slash, which no folder's name holds.
    """
    try:
        batch.encode()
    except UnicodeEncodeError:
        return "/" + quote_from_bytes(os.fsencode(batch))
    return batch


def from_portable(name: str) -> str:
    """Undo `portable`."""
    return os.fsdecode(unquote_to_bytes(name[1:])) if name.startswith("/") else name


def readable(name: str) -> str:
    """Spell a name for people. A folder's name may hold bytes that are no text."""
    return os.fsencode(name).decode(errors="replace")
