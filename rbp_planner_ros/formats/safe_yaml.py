"""YAML with limits on nesting and on what aliases expand to, and with no key lost."""

from __future__ import annotations

from typing import Any

import yaml

from rbp_planner_ros.model.wording import quoted

MAX_DEPTH = 64
MAX_VALUES = 2_000_000

_MERGE, _NULL = "tag:yaml.org,2002:merge", "tag:yaml.org,2002:null"
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):
    def construct_document(self, node: yaml.Node) -> Any:
        # Before any `<<` is merged in, after which a key may rightly come twice.
        seen, waiting = set(), [node]
        while waiting:
            if (part := waiting.pop()) in seen or isinstance(part, yaml.ScalarNode):
                continue
            seen.add(part)
            if isinstance(part, yaml.MappingNode):
                _refuse_repeats(part)
                waiting.extend(value for _, value in part.value)
            else:
                waiting.extend(part.value)
        return super().construct_document(node)


class _TextLoader(_Loader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [resolver for resolver in resolvers if resolver[0] in (_MERGE, _NULL)]
        for first, resolvers in _Base.yaml_implicit_resolvers.items()
    }


def parse_yaml(text: str, scalars_as_text: bool) -> Any:
    """Return the one document in the text. Raises ValueError with the line and the cause."""
    try:
        _check_size(text)
        return yaml.load(text, _TextLoader if scalars_as_text else _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        cause = ", ".join(filter(None, [error.context, error.problem]))
        hint = "; indent with spaces, not tabs" if "\n\t" in text else ""
        raise ValueError(f"{line}is not valid YAML: {cause}{hint}") from None
    # PyYAML lets these through from a value that does not suit its explicit tag.
    except (yaml.YAMLError, LookupError, AttributeError, TypeError, OverflowError) as error:
        raise ValueError(f"is not valid YAML: {' '.join(str(error).split())}") from None


def _refuse_repeats(mapping: yaml.MappingNode) -> None:
    keys = set()
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
            if key.value in keys:
                raise ValueError(
                    f"line {key.start_mark.line + 1}: duplicate key {quoted(key.value)}; "
                    "one of the two would be lost"
                )
            keys.add(key.value)


def _check_size(text: str) -> None:
    """Measure the document from the parser's events, before anything is built."""
    values = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise ValueError(f"the alias {quoted(event.anchor)} is nested inside itself")
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        if len(opened) > MAX_DEPTH:
            raise ValueError(f"is nested more than {MAX_DEPTH} levels deep")
        if values > MAX_VALUES:
            raise ValueError(f"holds more than {MAX_VALUES:,} values, with its aliases expanded")
