"""YAML 1.2 to a Document.

ruamel.yaml finds the structure, and the values are built here from its events. So a limit is met before the rest is
read, keys keep their spelling (`010`, `no`), and no tag can construct an object.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from epipipe.spec import limits
from epipipe.spec.errors import Place, StudyError
from epipipe.spec.expressions.tokens import comma_in_number
from epipipe.spec.input_files import decode
from epipipe.spec.names import normalised
from epipipe.spec.reading.document import Document, Key, checked_text, json_number

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,18})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "map", "seq")}
# What Cyrillic, Chinese or UTF-8 text looks like in cp1252. One sign repeated, as in a rule, is no such run.
_GARBLED = re.compile(r"([\xa1-\xff])(?!\1)[\xa1-\xff]{3,20}|Ã[\xa1-\xba]")
_TEXT_KEYS = (("groups", "labels"),)  # the label 33.10 is not the label 33.1
_QUOTES = 'Inside {...} and [...], YAML ends a value at a comma or bracket: put it in quotes, as in "at(I, 14)".'
# An age band as R's cut() and pandas write it. YAML takes its square bracket for the start or the end of a list.
_END = r"\s*-?(?:[0-9.]+\+?|(?i:inf)|∞)\s*"
_INTERVAL = re.compile(rf"""(?<!['"])(?:\[{_END},{_END}\)|\({_END},{_END}\])""")
# Digits on both sides of a comma, with no space.
_GLUED_DIGITS = re.compile(r"(?<![\w.,])-?[0-9]+(?:,[0-9]+)+(?:\.[0-9]+)?")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"-?[0-9]+,[0-9]+")


def read_yaml(content: bytes, file: str) -> Document:
    limits.FILE_SIZE.check(len(content), Place(file))
    try:
        text, encoding = decode(content)
    except StudyError as error:
        raise StudyError(error.message, Place(file)) from None
    if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
        message = f"'{garbled.group()}' is garbled: the file is in another code page, or in two. Save it in UTF-8."
        raise StudyError(message, Place(file, text.count("\n", 0, garbled.start()) + 1))
    builder = _Builder(text.replace("\u00a0", " "), file)  # text pasted from a web page has no-break spaces
    return Document(builder.document(), builder.places, warnings=builder.warnings)


class _Builder:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.places: dict[Key, Place] = {(): Place(file, 1)}
        self.anchors: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.read = self.repeated = 0

    def document(self) -> Any:
        self.next()
        if isinstance(self.next(), events.StreamEndEvent):
            return None
        data = self.value(self.next(), (), flow=False)
        self.next()
        if not isinstance(event := self.next(), events.StreamEndEvent):
            raise StudyError("a second document starts here. Remove the ---, or use a file for each.", self.at(event))
        return data

    def at(self, event: Any, name: str = "") -> Place:
        return Place(self.file, event.start_mark.line + 1, name)

    def next(self) -> Any:
        self.read += 1
        limits.FILE_VALUES.check(self.read, Place(self.file))
        try:
            return next(self.events)
        except MarkedYAMLError as error:
            raise _syntax_error(error, self.text, self.file) from None
        except ReaderError as error:
            place = Place(self.file, self.text.count("\n", 0, error.position) + 1)
            raise StudyError("this line holds a control character. Remove it.", place) from None
        except (ValueError, OverflowError, AssertionError):  # how ruamel.yaml meets "\U99999999" or %YAML 1.9
            message = "this is not YAML 1.2. Look for a wrong \\ escape inside double quotes, or a %YAML line."
            raise StudyError(message, Place(self.file)) from None

    def value(self, event: Any, key: Key, flow: bool) -> Any:
        place = self.places[key]
        limits.NESTING.check(len(key), place)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise StudyError(f"*{event.anchor} has no finished &{event.anchor} before it. Add one.", place)
            return self.repeat(self.anchors[event.anchor], len(key), place)
        if event.tag is not None and event.tag not in _TAGS:
            raise StudyError(f"the tag {event.tag} has no meaning here. Remove it, or put the text in quotes.", place)
        if isinstance(event, events.ScalarEvent):
            value = self.scalar(event, key, flow)
        elif isinstance(event, events.SequenceStartEvent):
            self.refuse_interval(event)
            value = self.sequence(key, bool(event.flow_style))
        else:
            value = self.mapping(key, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def repeat(self, value: Any, depth: int, place: Place) -> Any:
        self.repeated += 1 + (len(value) // 10 if isinstance(value, str) else 0)
        limits.ALIASES.check(self.repeated, place)
        limits.NESTING.check(depth, place)
        if isinstance(value, dict):
            return {name: self.repeat(item, depth + 1, place) for name, item in value.items()}
        return [self.repeat(item, depth + 1, place) for item in value] if isinstance(value, list) else value

    def scalar(self, event: Any, key: Key, flow: bool) -> Any:
        text = checked_text(event.value, self.places[key])
        if event.style:
            return text
        if flow and text.count("(") > text.count(")") and self.text.startswith(",", event.end_mark.index):
            self.refuse_interval(event)
            advice = _label_advice("Java (west, east)") if key[:-1] in _TEXT_KEYS else _QUOTES
            raise StudyError(f"'{text}' is cut off at the comma. {advice}", self.places[key])
        if (event.tag or "").endswith("str") or key[:-1] in _TEXT_KEYS:
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return json_number(float(text)) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)

    def sequence(self, key: Key, flow: bool) -> list[Any]:
        items: list[Any] = []
        unquoted: list[Any] = []
        while not isinstance(event := self.next(), events.SequenceEndEvent):
            item = (*key, str(len(items)))
            self.places[item] = self.at(event, self.places[key].key)
            items.append(self.value(event, item, flow))
            if isinstance(event, events.ScalarEvent) and not event.style:
                unquoted.append(event)
        # Labels and the cells of `where` may be codes, such as [101,002].
        if flow and items and len(unquoted) == len(items) and key not in _TEXT_KEYS and "where" not in key:
            self.check_commas(self.text[unquoted[0].start_mark.index : unquoted[-1].end_mark.index], items, key)
        return items

    def check_commas(self, typed: str, items: list[Any], key: Key) -> None:
        """To YAML, [10, 100, 1,000] is four values. But [100,200] is two, so it takes a further sign.

        A zero in front is proof. Otherwise the other commas must have a space after them, and then the number is
        refused if its parts put the list out of order, and gets a warning if they might be meant.
        """
        typed = re.sub(r"\s#.*", "", typed)
        is_spaced = re.search(r",\s", typed) is not None
        for number in _GLUED_DIGITS.findall(typed):
            message = f"{comma_in_number(number)} Between two values, put a space after the comma."
            if re.search(",0[0-9]", number):
                raise StudyError(message, self.places[key])
            if is_spaced and _THOUSANDS.fullmatch(number) and not _is_in_order(items):
                raise StudyError(message, self.places[key])
            is_decimal = _DECIMAL_COMMA.fullmatch(number) and all(isinstance(item, int) for item in items)
            may_be_meant = _is_in_order(items) and not number.startswith("0,")
            if is_spaced and (_THOUSANDS.fullmatch(number) or (is_decimal and not may_be_meant)):
                self.warnings.append(str(StudyError(message, self.places[key])))
                return

    def refuse_interval(self, event: Any) -> None:
        if label := _INTERVAL.match(self.text, event.start_mark.index):
            raise StudyError(_label_advice(label.group()), self.at(event))

    def mapping(self, key: Key, flow: bool) -> dict[str, Any]:
        parent = self.places[key].key
        entries: dict[str, Any] = {}
        while not isinstance(event := self.next(), events.MappingEndEvent):
            place = self.at(event, parent)
            if not isinstance(event, events.ScalarEvent):
                self.refuse_interval(event)
                raise StudyError("a key must be a name. Look for doubled brackets, or a missing key.", place)
            name = normalised(checked_text(event.value, place))
            if name in entries:
                raise StudyError(
                    f"'{name}' is given twice, first on line {self.places[*key, name].line}. Keep one.", place
                )
            self.places[*key, name] = self.at(event, f"{parent}.{name}" if parent else name)
            if flow and not self.text[event.end_mark.index : event.end_mark.index + 200].lstrip().startswith(":"):
                self.refuse_interval(event)
                raise StudyError(_without_value(name, self.text, event.start_mark.index), place)
            entries[name] = self.value(self.next(), (*key, name), flow)
        return _merged(entries, self.places[*key, "<<"]) if "<<" in entries else entries


def _merged(entries: dict[str, Any], place: Place) -> dict[str, Any]:
    """`<<: *other` gives the keys that a mapping does not state itself."""
    others = entries.pop("<<")
    merged: dict[str, Any] = {}
    for other in others if isinstance(others, list) else [others]:
        if not isinstance(other, dict):
            raise StudyError("<< takes the alias of a mapping, as in `<<: *shared`.", place)
        merged |= {name: value for name, value in other.items() if name not in merged}
    return merged | entries


def _is_in_order(items: list[Any]) -> bool:
    if not all(isinstance(item, int | float) for item in items):
        return False
    pairs = list(itertools.pairwise(items))
    return all(a < b for a, b in pairs) or all(a > b for a, b in pairs)


def _label_advice(label: str) -> str:
    return f'YAML splits a label at a comma or a square bracket. Put each such label in quotes, as in "{label}".'


def _without_value(name: str, text: str, index: int) -> str:
    """For a key in {...} that has no colon, and starts at this index of the text."""
    line_start = text.rfind("\n", 0, index) + 1
    for number in _GLUED_DIGITS.finditer(text, line_start, index + 200):
        if number.start() < index < number.end():
            return comma_in_number(number.group())
    if ":" in name:
        return f"'{name}' needs a space after its colon."
    if name[:1].isdigit():
        return f"'{name}' stands alone after a comma. Write numbers as 0.5 and 1000000, with no comma."
    return f"'{name}' has no value. Write `key: value`, and a list in [...]. {_QUOTES}"


def _syntax_error(error: MarkedYAMLError, text: str, file: str) -> StudyError:
    mark, problem, context = error.problem_mark or error.context_mark, error.problem or "", error.context or ""
    line = mark.line + 1
    opened = (error.context_mark or mark).index if "flow" in context else mark.index
    lines = text[text.rfind("\n", 0, opened) + 1 : mark.index] + text[mark.index :].partition("\n")[0]
    if (label := _INTERVAL.search(lines)) and not re.search(r"\w\[$", lines[: label.start()]):
        line, advice = text.count("\n", 0, opened) + 1, _label_advice(label.group())
    elif text.startswith("\t", mark.index):
        advice = "Use spaces, not tabs."
    elif text.startswith("```", mark.index):
        advice = "Remove the lines with ```, which belong to the page that this was copied from."
    elif "flow" in context and text.startswith(("[", "{"), mark.index):
        advice = _QUOTES.replace("at(I, 14)", "peak(H[elder])")
    elif "flow" in context or "quoted" in context:
        line = error.context_mark.line + 1
        advice = "Look for a missing comma, or a bracket or quote from this line that is not closed."
        advice += " In double quotes a \\ is an escape: write paths with /." if "escape" in problem else ""
    elif "simple key" in context:
        line, advice = error.context_mark.line + 1, "Write `key: value`, with a space after the colon."
    else:
        advice = "Check the indentation, put a space after each key's colon, and quote text that holds ': '."
    return StudyError(f"this is not valid YAML ({' '.join(problem.split())}). {advice}", Place(file, line))
