"""Finds and parses scenario files, and applies `key=value` changes to them."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grid.errors import InputError, located, nearest
from grid.labels import label_of
from grid.paths import with_home
from grid.readers.text import read_text
from scenarios.schema.scenario import DEFAULT_METHODS

SHIPPED = Path(__file__).parent / "shipped"
LIMIT_BYTES = 20_000_000
MAX_DEPTH = 32
_TOO_DEEP = f"its keys are nested deeper than the limit of {MAX_DEPTH}"
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"""|\Z)|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''.*?(?:'''|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w\- \t]++){{{MAX_DEPTH}}}")

# Takes the scenario's keys and a change that may use a short key. Returns the full changes.
Expand = Callable[[dict[str, Any], str], list[str]]


@dataclass(frozen=True)
class ScenarioFile:
    """A scenario's keys as parsed and changed, before they are validated."""

    name: str
    source: str  # as the user named it, for messages
    folder: Path  # where its relative paths start
    data: dict[str, Any]


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def open_scenario(
    scenario: str | Path, changes: Iterable[str] = (), expand: Expand | None = None
) -> ScenarioFile:
    """A shipped scenario by name, or a TOML file by path."""
    source, path = str(scenario), with_home(scenario)
    if source.lower() in shipped_names():
        path, folder = SHIPPED / f"{source.lower()}.toml", Path.cwd()
    else:
        if not path.suffix and not _is_file(path) and len(path.parts) == 1:
            if not _is_file(path := Path(f"{source}.toml")):
                hint = nearest(source, shipped_names())
                raise InputError(f"no such shipped scenario or file; {hint}", source)
            source = str(path)
        folder = path.absolute().parent
    with located(source):
        data = _lower_keys(_parse(read_text(path, LIMIT_BYTES)))
    apply_changes(data, changes, expand)
    return ScenarioFile(path.stem, source, folder, data)


def apply_changes(
    data: dict[str, Any], changes: Iterable[str], expand: Expand | None = None
) -> None:
    for change in changes:
        with located(f"--set {change[:200]}"):
            for full_change in expand(data, change) if expand else [change]:
                _apply(data, full_change)


def _is_file(path: Path) -> bool:
    with suppress(OSError):  # such as a name that is too long
        return path.is_file()
    return False


def _parse(text: str) -> dict[str, Any]:
    bare = _STRING_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):  # the parser's work grows with the square of the depth
        number = bare.count("\n", 0, deep.start()) + 1
        raise InputError(_TOO_DEEP, place=f"line {number}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        cause, _, where = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", where)
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        cause = f"not valid TOML: {cause[0].lower()}{cause[1:]}"
        if line:
            cause += f" in {line[:60]!r}{_syntax_hint(line)}"
        raise InputError(cause, place=where.rstrip(")")) from None


def _syntax_hint(line: str) -> str:
    """How to correct a line that is not TOML, if its mistake is a common one."""
    hints = {
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"[“”‘’„]": "use straight quotes",
        r'".*\\': "write a path with / or in 'single quotes'",
        r"^[^=\[]+$": "start a title or remark with #",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    return next((f"; {hint}" for sign, hint in hints.items() if re.search(sign, line)), "")


def _lower_keys(value: Any, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, list):
        return [_lower_keys(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError("this key stands twice, in different letter case", place=key)
        table[key.lower()] = _lower_keys(item, depth + 1)
    return table


def _apply(data: dict[str, Any], change: str) -> None:
    key, equals, text = change.partition("=")
    path = re.findall(r"[^.\[\]]+", key.strip().lower())
    if not equals or not path:
        raise InputError("write it as key=value, such as clock.period_s=0.5")
    if len(path) > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    try:
        value = _lower_keys(_parse(f"value = {text}")["value"])
    except InputError:
        value = text.strip()
    _assign(data, path, value)


def _assign(node: Any, path: list[str], value: Any) -> None:
    head, *rest = path
    slots: list[Any]
    if isinstance(node, dict):
        if head == "estimators" and rest:
            node.setdefault(head, list(DEFAULT_METHODS))
        if rest[:1] == ["+"]:
            node.setdefault(head, [])
        if head not in node and rest and (rest[0].isdigit() or rest[0] == "*"):
            raise InputError(f"the scenario has no [[{head}]] to change")
        if head == "estimators" and isinstance(node.get(head), list):
            node[head] = [{"method": e} if isinstance(e, str) else e for e in node[head]]
        slots = [head]
        node.setdefault(head, {})
    elif isinstance(node, list):
        if head == "+":
            node.append({})
            head = str(len(node))
        slots = _entries(node, head)
    else:
        raise InputError(f"there is a plain value, not a table, before {head!r}")
    for slot in slots:
        if rest:
            _assign(node[slot], rest, value)
        else:
            node[slot] = copy.deepcopy(value)  # a later change to one entry must spare the others


def _name_of(table: dict[str, Any]) -> str:
    with suppress(AttributeError, TypeError):  # it has not been checked yet
        return label_of(table)
    return ""


def _entries(items: list[Any], selector: str) -> list[int]:
    """The entries of a list that a position from 1, an estimator's name, or * stands for."""
    names = [_name_of(item).lower() if isinstance(item, dict) else "" for item in items]
    found = [i for i, name in enumerate(names) if selector in ("*", str(i + 1), name)]
    if not found:
        choices = ", ".join([f"1 to {len(items)}", *filter(None, names), "or * for all"])
        raise InputError(f"this list has no entry {selector!r}; choose {choices}")
    return found
