"""Builds plain data and line numbers from ruamel's YAML events.

Working from events means that nothing is constructed from a tag, limits apply before an alias is expanded, and a key
such as `1`, `on` or `null` stays the text that was typed.
"""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from .. import limits
from ..errors import InputError, KeyPath, printable, quoted
from ..formula.tokens import DECIMAL_COMMA

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,200}")
_FLOAT = re.compile(r"-?(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?|-?[0-9]+[eE][+-]?[0-9]{1,2}")
_NUMBER_WITH_UNIT = re.compile(r"[0-9]+(?:[eE][+-]?[0-9]+)?\s*(?![eE][+-]?[0-9]|pi|π)(?:[^\W\d_]|°)")
_COMMA_IN_LIST = f"{DECIMAL_COMMA} Between two values, put a space after the comma."
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")


def read_yaml(text: str, name: str, numbered: bool = True) -> tuple[Any, dict[KeyPath, int]]:
    """`name` starts each error message, followed by the line when `numbered`."""
    # Web pages indent with no-break spaces. A tab after the start of a line is legal, but ruamel refuses it.
    text = re.sub(r"(?m)^([ \t]*)(.*)$", _untabbed, _ODD_SPACES.sub(" ", text))
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), name, numbered)
    try:
        return builder.document(), builder.lines
    except InputError:
        raise
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:  # the last three: bad escapes, directives
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        if re.match(r" *\t", [*text.split("\n")[line:], ""][0]):
            raise builder.error(line + 1, (), "a tab is used as indentation. Indent with spaces.") from None
        problem = printable(str(getattr(error, "problem", None) or getattr(error, "reason", error)))
        start = getattr(error, "context_mark", None)
        since = f" (in what starts on line {start.line + 1})" if start and start.line != line else ""
        hint = "Check the indentation, brackets and quotes, and put a space after each colon."
        raise builder.error(line + 1, (), f"this is not valid YAML: {problem}{since}. {hint}") from None


def _untabbed(line: re.Match[str]) -> str:
    indent, rest = line.groups()
    return (indent if rest and not rest.startswith("#") else "") + rest.replace("\t", " ")


def _scalar(event: Any) -> Any:
    """Other spellings of numbers, such as 55_000, stay text for the formula parser."""
    text = event.value
    if event.style:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if re.fullmatch(r"[+-]?\.(?:nan|inf)", text.lower()):
        return float(text.replace(".", ""))
    return float(text) if len(text) < 100 and _FLOAT.fullmatch(text) else text


class _Builder:
    def __init__(self, stream: Iterator[Any], name: str, numbered: bool) -> None:
        self.stream, self.name, self.numbered = stream, name, numbered
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def error(self, line: int, path: KeyPath, message: str) -> InputError:
        place = f"{self.name}:{line}" if self.numbered else self.name
        return InputError(": ".join(part for part in (place, printable(".".join(path)), message) if part))

    def document(self) -> Any:
        data = None
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                found = self.node(next(self.stream), ())
                if data is not None and found is not None:
                    raise self.error(event.start_mark.line + 1, (), "a second document starts here. Keep one a file.")
                data = data if found is None else found
        return data

    def node(self, event: Any, path: KeyPath) -> Any:
        line, before = event.start_mark.line + 1, self.count
        self.lines.setdefault(path, line)
        if len(path) > limits.NESTING:
            raise self.error(line, path[:3], f"the spec nests deeper than {limits.NESTING} levels. Flatten it.")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(line, path, f"the alias {quoted(event.anchor)} has no finished anchor before it.")
            value, size = self.anchors[event.anchor]
            self.count += size
        else:
            self.refuse_tag(event, path)
            self.count += 1
            if isinstance(event, events.ScalarEvent):
                value = _scalar(event)
            else:
                value = self.mapping(path) if isinstance(event, events.MappingStartEvent) else self.sequence(path)
            if event.anchor:
                self.anchors[event.anchor] = value, self.count - before
        if self.count > limits.VALUES:
            message = f"the spec has more than {limits.VALUES} values once aliases are expanded. Make it smaller."
            raise self.error(line, path[:3], message)
        return value

    def refuse_tag(self, event: Any, path: KeyPath) -> None:
        if event.tag is None:
            return
        if isinstance(event, events.ScalarEvent) and str(event.tag) == "tag:yaml.org,2002:str":
            event.style = '"'
        else:
            message = f"the YAML tag {quoted(event.tag)} is not allowed. Write a plain value."
            raise self.error(event.start_mark.line + 1, path, message)

    def sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        touching: list[str | None] = []
        previous = None
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            pair = _split_number(previous, event)
            if pair and _NUMBER_WITH_UNIT.match(event.value):
                raise self.error(event.start_mark.line + 1, path, f"{quoted(pair)} {_COMMA_IN_LIST}")
            touching.append(pair)
            items.append(self.node(event, (*path, str(len(items)))))
            previous = event
        # [8,8,64] is three values, but in [0,5, 1,5] only the commas with a space after them separate values.
        if path[:1] == ("sweep",) and any(touching) and not all(touching[1:]) and set(map(type, items)) <= {int, str}:
            pair = next(filter(None, touching))
            raise self.error(self.lines[path], path, f"{quoted(pair)} {_COMMA_IN_LIST}")
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        result: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous, key = None, ""
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.error(line, path, "a key must be plain text. Look for doubled brackets.")
            self.refuse_tag(event, path)
            following = next(self.stream)
            if getattr(following, "value", None) == "":  # inside {...} a comma starts a new key
                if pair := _split_number(previous, event):
                    raise self.error(line, (*path, key), f"{quoted(pair)} {DECIMAL_COMMA}")
                text = str(getattr(previous, "value", ""))
                if text.count("(") > text.count(")"):
                    raise self.error(line, (*path, key), "inside {...}, a formula with a comma needs quotes.")
            key, previous = event.value, following
            here = (*path, key)
            if key in result:
                raise self.error(line, here, f"given twice, on lines {self.lines[here]} and {line}. Keep one.")
            self.lines[here] = line
            value = self.node(following, here)
            if key != "<<":
                result[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.error(line, here, "only mappings can be merged.")
                merged = source | merged
        return merged | result


def _split_number(first: Any, second: Any) -> str | None:
    """The text `1,3 s`, if the two events are its halves."""
    if not all(isinstance(event, events.ScalarEvent) and not event.style for event in (first, second)):
        return None
    touching = second.start_mark.index == first.end_mark.index + 1
    is_number = re.search(r"(?<![\w.])[0-9]+$", first.value[-50:]) and second.value[:1].isdigit()
    return f"{first.value},{second.value}" if touching and is_number else None
