"""A TOML file as a pydantic model, with messages that name the line, the cause and the remedy."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from twin.errors import InputError, did_you_mean, quoted
from twin.text import encoding_of, file_size

LARGEST_TOML = 10_000_000  # bytes

MOST_KEY_PARTS = 32  # the parser's memory grows with their square

_MOST_PROBLEMS = 6
_PART = r"""(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_TABLE = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]\]?\s*(?:#.*)?")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
_SYNTAX_REMEDIES = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Replace the curly quotes with plain ones (").'),
    (r"^\s*(```|~~~)", "Delete this line, which came with the copied text."),
    (r'"[^"]*\\', "In a Windows path, write / for each backslash."),
    (r"=\s*-?\d+,\d|[\[ ]0,0", "Write decimals with a point, not a comma."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false, in small letters."),
    (r"=\s*-?\.\d", "Write a zero before the decimal point."),
    (r"""=\s*([^\s"'\[{\d+-]|[\d.]+\s*[^\d\s.#])""", 'Put text in quotes, as in `unit = "m"` or `sigma = "2%"`.'),
    (r"^\s*\[[^\]\"]*[^\w.\]\"\[-]", 'Put a name with spaces or signs in quotes, as in [sensors."Tap 1"].'),
    (r"^\s*[^\[=#]+$", "Write `key = value`, or start a comment with #."),
)
_EXPECTED = {
    "float": "a number", "finite": "a finite number", "int": "a whole number", "bool": "true or false",
    "string": "text in quotes", "path": "a file name in quotes", "tuple": "a list in [brackets]",
    "list": "a list in [brackets]", "dict": "a table", "model": "a table",
    "datetime": "a date and time such as 2026-03-02T09:00:00",
}  # fmt: skip

Keys = tuple[str | int, ...]
Parsed = TypeVar("Parsed", bound=BaseModel)


def read_toml(path: Path, shape: type[Parsed], kind: str) -> Parsed:
    """The contents of `kind`, such as "a site file". Raises one `InputError` for all that is wrong in it."""
    text = _text(path, kind)
    _refuse_deep_keys(path, text)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, text, str(error), kind) from None
    if not data:
        raise InputError(f"{path} is empty, and should be {kind}.")
    try:
        return shape.model_validate(data)
    except ValidationError as invalid:
        lines, problems = _lines_of_keys(text), list(_problems(invalid.errors(), data, shape))
        told = [f"{_place(path, lines, keys)}: {message}" for keys, message in problems[:_MOST_PROBLEMS]]
        more = [f"{len(problems) - len(told)} more problems follow."] if len(problems) > len(told) else []
        raise InputError("\n".join(told + more)) from None


def from_tables(data: dict[str, Any], shape: type[Parsed]) -> Parsed:
    """The same for tables that were given in Python."""
    try:
        return shape.model_validate(data)
    except ValidationError as invalid:
        raise InputError("\n".join(message for _, message in _problems(invalid.errors(), data, shape))) from None


def place_of(path: Path, keys: Keys) -> str:
    """The file, and the line that sets `keys` or opens the nearest table around them."""
    return _place(path, _lines_of_keys(_text(path, "a TOML file")), keys)


def _text(path: Path, kind: str) -> str:
    file_size(path, kind, LARGEST_TOML)
    data = path.read_bytes()
    encoding = encoding_of(data)
    text = re.sub(r"\r\n?", "\n", data.decode(encoding if encoding.startswith("utf") else "utf-8", "replace"))
    for number, line in enumerate(text.split("\n"), 1):
        # A legacy code page does no harm in a comment.
        if "\ufffd" in re.sub(r"""("(?:[^"\\]|\\.)*"|'[^']*')|#.*""", r"\1", line[:2000]):
            raise InputError(f"{path}, line {number}: this text is not in UTF-8. Save the file with that encoding.")
    return text


def _refuse_deep_keys(path: Path, text: str) -> None:
    deep = re.compile(rf"(?<![\w-])(?:[\w-]++[ \t]*+\.[ \t]*+){{{MOST_KEY_PARTS}}}")
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") >= MOST_KEY_PARTS and deep.search(
            re.sub(r""""(?:[^"\\]|\\.)*+"?|'[^']*+'?|#.*""", "s", line)
        ):
            raise InputError(f"{path}, line {number}: a key has more than {MOST_KEY_PARTS} parts, which is the limit.")


def _syntax_error(path: Path, text: str, complaint: str, kind: str) -> InputError:
    if re.search(r"^\s*\[(JUNCTIONS|PIPES)\]", text, re.MULTILINE):
        return InputError(f"{path} is a network, not {kind}. `pipetwin init {path}` writes a site file for it.")
    lines = text.rstrip("\n").split("\n")
    found = re.search(r" \(at (?:line (\d+).*|end of document)\)", complaint)
    number = min(int(found[1]), len(lines)) if found and found[1] else len(lines)
    line, cause = lines[number - 1][:500], complaint[: found.start()] if found else "it cannot be read"
    strange = [
        letter for letter in line.partition("#")[0] if unicodedata.category(letter) in ("Zs", "Cf") and letter != " "
    ]
    if re.search("twice|overwrite", cause):
        remedy = "Each key and each [table] may stand only once."
    elif strange:
        remedy = f"Type the line again: it holds an invisible {unicodedata.name(strange[0]).lower()}."
    else:
        remedy = next((remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line)), "")
    cause = quoted(cause, 200)[1:-1]
    return InputError(f"{path}, line {number} is not TOML ({cause}): {quoted(line.strip())[1:-1]}\n{remedy}".rstrip())


def _lines_of_keys(text: str) -> dict[Keys, int]:
    lines: dict[Keys, int] = {}
    counts: dict[Keys, int] = {}
    table: Keys = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TABLE.fullmatch(line[:2000]):
            table = _parts(header[2])
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
            keys = table
        elif assignment := _ASSIGNMENT.match(line[:2000]):
            keys = table + _parts(assignment[1])
        else:
            continue
        for depth in range(len(keys)):
            lines.setdefault(keys[: depth + 1], number)
    return lines


def _parts(dotted: str) -> Keys:
    return tuple(part[1:-1] if part[0] in "\"'" else part for part in re.findall(_PART, dotted))


def _place(path: Path, lines: dict[Keys, int], keys: Keys) -> str:
    line = next((lines[keys[:depth]] for depth in range(len(keys), 0, -1) if keys[:depth] in lines), None)
    return f"{path}, line {line}" if line else str(path)


def _problems(errors: Sequence[ErrorDetails], data: Any, shape: type[BaseModel]) -> Iterator[tuple[Keys, str]]:
    by_keys: dict[Keys, list[ErrorDetails]] = {}
    for error in errors:
        by_keys.setdefault(_keys_in(error, data), []).append(error)
    unknown = {
        keys: _unknown(keys, shape) for keys, (error, *_) in by_keys.items() if error["type"] == "extra_forbidden"
    }
    for keys, alike in by_keys.items():
        # A value that may take several forms fails as each of them. The deepest failure is the one that was meant.
        if any(len(other) > len(keys) and other[: len(keys)] == keys for other in by_keys):
            continue
        misspelt = (
            any(other[:-1] == keys[:-1] and f'"{keys[-1]}"?' in text for other, text in unknown.items())
            if keys
            else False
        )
        if not misspelt:
            yield keys, unknown.get(keys) or _problem(keys, alike)


def _keys_in(error: ErrorDetails, data: Any) -> Keys:
    """The error's place without the steps that only name a member of a union."""
    keys = []
    for step in error["loc"]:
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and step in range(len(data))):
            data = data[step]  # type: ignore[index]
            keys.append(step)
    is_key_missing = error["type"] == "missing" and isinstance(error["loc"][-1], str)
    return (*keys, error["loc"][-1]) if is_key_missing else tuple(keys)


def _name(keys: Keys) -> str:
    name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    return quoted(name, 120)[1:-1]


def _unknown(keys: Keys, shape: type[BaseModel]) -> str:
    shapes = [shape]
    for step in keys[:-1]:
        fields = [known.model_fields[str(step)] for known in shapes if step in known.model_fields]
        shapes = [inner for field in fields for inner in _models_in(field.annotation)] or shapes
    known = list(dict.fromkeys(field.alias or name for shape in shapes for name, field in shape.model_fields.items()))
    if len(keys) > 1 and keys[-1] in shape.model_fields:
        remedy = " Move it to the top of the file, above the first [table]."
    else:
        remedy = did_you_mean(str(keys[-1]), known) or f" The keys are: {', '.join(known)}."
    return f"{_name(keys)} is not a known key.{remedy}"


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def _problem(keys: Keys, errors: Sequence[ErrorDetails]) -> str:
    name = _name(keys)
    for error in errors:
        kind, context = error["type"], error.get("ctx", {})
        if kind == "value_error":
            reason = str(context["error"]).rstrip()
            link = " " if re.match(r"must|needs|has|measures|is\b", reason) else ": "
            return (f"{name}{link}{reason}" if name else reason) + ("" if reason[-1] in ".?" else ".")
        if kind == "missing" and isinstance(error["loc"][-1], str):
            return f"`{keys[-1]}` is missing. Add it {f'to {_name(keys[:-1])}' if keys[:-1] else 'at the top'}."
        if kind in ("missing", "too_short", "too_long"):
            return f"{name} has too {'many' if kind == 'too_long' else 'few'} items: {error['input']!s:.80}."
        if kind == "union_tag_not_found":
            return f"{name} needs a `{context['discriminator'].strip(chr(39))}`."
    expected = list(dict.fromkeys(map(_expected, errors)))
    given = errors[0].get("ctx", {}).get("tag", errors[0]["input"])
    shown = (
        "a table" if isinstance(given, dict) else quoted(given) if isinstance(given, str) else str(given).lower()[:80]
    )
    hint = did_you_mean(given, re.findall(r'"([^"]+)"', " ".join(expected))) if isinstance(given, str) else ""
    return f"{name} must be {' or '.join(expected)}, not {shown}.{hint}"


def _expected(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    if options := context.get("expected") or context.get("expected_tags"):
        return options.replace("'", '"')
    for key, words in (("gt", "more than"), ("ge", "at least"), ("lt", "less than"), ("le", "at most")):
        if key in context:
            return f"{words} {context[key]:g}"
    return _EXPECTED.get(error["type"].partition("_")[0]) or error["msg"].removeprefix("Input should be ")
