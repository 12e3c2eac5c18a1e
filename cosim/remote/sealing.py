"""Checkpoint states that leave the server and come back.

Unpickling runs code, so only bytes signed with the server's key are unpickled. The key is not the
token, which clients know, and it lives in a file, so that a checkpoint outlasts a restart.
"""

import base64
import hmac
import os
import pickle
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.errors import InputError

_KEY_BYTES = 32


def seal(state: Any, owner: str) -> str:
    payload = base64.b64encode(cloudpickle.dumps(state)).decode()
    return f"{_signature(payload, owner)}.{payload}"


def unseal(text: str, owner: str) -> Any:
    signature, _, payload = text.partition(".")
    if not hmac.compare_digest(signature.encode(), _signature(payload, owner).encode()):
        raise InputError(
            "this server did not make that state for this controller and building; "
            "serve the same code with the same key file, or run again into a new folder"
        )
    return pickle.loads(base64.b64decode(payload))


def _signature(payload: str, owner: str) -> str:
    return hmac.digest(_key(), f"{owner}\n{payload}".encode(), "sha256").hex()


def _key() -> bytes:
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "cosim"
    file = folder / "controller-state.key"
    try:
        if not file.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Private from the start, and linked when complete: servers may race to make it.
            with tempfile.NamedTemporaryFile(dir=folder) as draft, suppress(FileExistsError):
                draft.write(secrets.token_bytes(_KEY_BYTES))
                draft.flush()
                os.link(draft.name, file)
        key, mode = file.read_bytes(), file.stat().st_mode
    except OSError as error:
        raise InputError(
            f"cannot use {file}: {error.strerror}; set XDG_STATE_HOME to a writable folder"
        ) from None
    if len(key) != _KEY_BYTES or (os.name == "posix" and mode & 0o077):
        raise InputError(f"{file} is damaged or open to other users; delete it to get a new key")
    return key
