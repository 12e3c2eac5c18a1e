"""Signs states that leave this process and come back, from a client or a live database.

Unpickling runs code, so only bytes signed with our key are unpickled. The key is not the token,
which clients know, and it lives in a file, so that a state outlasts a restart.
"""

import base64
import hmac
import os
import pickle
import secrets
from pathlib import Path
from typing import Any

import cloudpickle
from platformdirs import user_state_path

from cosim.errors import InputError
from cosim.system.folders import locked, replacing

_KEY_BYTES = 32


def sign(state: Any, owner: str) -> str:
    payload = base64.b64encode(cloudpickle.dumps(state)).decode()
    return f"{_signature(payload, owner)}.{payload}"


def verify(text: str, *owners: str) -> Any:
    signature, _, payload = text.partition(".")
    valid = (_signature(payload, owner).encode() for owner in owners)
    if not any(hmac.compare_digest(signature.encode(), own) for own in valid):
        raise InputError(
            "this server did not make that state for this controller and building; "
            "serve the same code with the same key file, or run again into a new folder"
        )
    return pickle.loads(base64.b64decode(payload))


def _signature(payload: str, owner: str) -> str:
    return hmac.digest(_key(), f"{owner}\n{payload}".encode(), "sha256").hex()


def _key() -> bytes:
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "cosim"
    if "XDG_STATE_HOME" not in os.environ and not folder.exists():  # 0.1.0 used it on any system
        folder = user_state_path("cosim", appauthor=False)
    file = folder / "controller-state.key"
    try:
        if not file.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with locked(folder, wait_s=10):  # servers may race to make it
                if not file.exists():
                    with replacing(file) as draft:
                        draft.touch(mode=0o600)
                        draft.write_bytes(secrets.token_bytes(_KEY_BYTES))
        key, mode = file.read_bytes(), file.stat().st_mode
    except OSError as error:
        raise InputError(
            f"cannot use {file}: {error.strerror}; set XDG_STATE_HOME to a writable folder"
        ) from None
    if len(key) != _KEY_BYTES or (os.name == "posix" and mode & 0o077):
        raise InputError(f"{file} is damaged or open to other users; delete it to get a new key")
    return key
