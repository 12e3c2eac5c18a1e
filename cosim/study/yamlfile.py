"""Reads YAML as plain data, within limits, and remembers the line of each key."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from cosim.errors import InputError
from cosim.inputs.tables.text import read_text

MAX_BYTES = 256_000
MAX_DEPTH = 20
MAX_VALUES = 50_000  # with aliases written out

Key = tuple[str, ...]


class _Loader(yaml.SafeLoader):
    """YAML 1.2 scalars: in 1.1, `1e5` is text, `010` is eight and `on` is true."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(
                problem=f"nested more than {MAX_DEPTH} levels deep", problem_mark=self.get_mark()
            )
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


_SCALARS: dict[str, tuple[str, Any]] = {
    "null": (r"~|null|Null|NULL|", lambda text: None),
    "bool": (r"true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    "int": (r"[-+]?[0-9]{1,30}", int),
    "float": (r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", float),
    "str": (r"(?s:.*)", str),
}
for _tag, (_pattern, _) in _SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_yaml(path: Path) -> tuple[Any, dict[Key, int]]:
    # No-break spaces come with text copied from a web page, and would be part of a key.
    return parse_yaml(read_text(path, MAX_BYTES).replace("\xa0", " "), str(path))


def parse_yaml(text: str, source: str) -> tuple[Any, dict[Key, int]]:
    try:
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = ", ".join(filter(None, [error.context, error.problem]))
        hint = "; indent with spaces, not tabs" if "\\t" in problem else ""
        line = mark.line + 1 if mark else 1
        raise InputError(f"{source}, line {line}: {problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: {' '.join(str(error).split())}") from None
    lines: dict[Key, int] = {}
    count = 0

    def build(node: yaml.Node, key: Key) -> Any:
        nonlocal count
        count += 1
        place = f"{source}, line {node.start_mark.line + 1}"
        if count > MAX_VALUES or len(key) > MAX_DEPTH:
            raise InputError(
                f"{place}: with its aliases written out, the file has more than {MAX_VALUES} "
                f"values or {MAX_DEPTH} levels; use fewer aliases, or a table"
            )
        if isinstance(node, yaml.SequenceNode) and node.tag.endswith(":seq"):
            return [build(item, (*key, str(n))) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode) and node.tag.endswith(":map"):
            own: dict[str, Any] = {}
            merged: dict[str, Any] = {}
            for name_node, item in node.value:
                name, line = name_node.value, name_node.start_mark.line + 1
                if not isinstance(name, str):
                    raise InputError(f"{source}, line {line}: a key must be plain text")
                if name in own:
                    raise InputError(f"{source}, line {line}: '{name}' is given twice; keep one")
                lines[(*key, name)] = line
                if name == "<<" and isinstance(item, yaml.MappingNode):
                    merged |= build(item, (*key, name))
                else:
                    own[name] = build(item, (*key, name))
            return merged | own
        pattern, convert = _SCALARS.get(node.tag.rpartition(":")[2], ("", None))
        if convert and isinstance(node, yaml.ScalarNode) and re.fullmatch(pattern, node.value):
            return convert(node.value)
        raise InputError(f"{place}: the tag {node.tag} is not allowed here; write a plain value")

    return (None if root is None else build(root, ())), lines
