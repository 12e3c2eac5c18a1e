"""What `cosim inspect` tells of a file."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Inspection:
    """`table` begins with its header. `study` holds the keys to paste into a study file."""

    kind: str
    facts: dict[str, str] = field(default_factory=dict)
    table: list[list[str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    study: dict[str, Any] = field(default_factory=dict)
