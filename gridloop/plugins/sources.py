"""The files that make up a user's estimator: what a campaign compares, and sends to workers."""

import ast
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from grid.errors import InputError
from grid.readers.text import read_bytes
from gridloop.siblings import SIBLINGS, collision
from scenarios.plan import Program

LIMIT_BYTES = 200_000_000
# Scripts with these suffixes may call the others in their folder, so those count as well.
_SCRIPTS = (".m", ".jl", ".r", ".sh", ".js", ".pl", ".lua", ".rb")


def check_program(program: Program) -> None:
    """Finds what can be found wrong without running it."""
    first = program.folder / program.words[0]
    if program.python_class is None:
        if not find_executable(program):
            raise InputError(f"found no program {program.words[0]!r} to run", place="command")
        for pattern in program.files:
            if Path(pattern).is_absolute() or not pattern or not any(program.folder.glob(pattern)):
                raise InputError(f"no file beside the scenario matches {pattern!r}", place="files")
    elif not first.is_file():
        raise InputError(f"there is no file {first}", place="plugin")
    elif first.suffix != ".py":
        raise InputError("a plugin should be a .py file", first)
    else:
        for file in _python_files(first):
            for name in {*_imported(file, strings=False)} & {*SIBLINGS}:
                if (module := next(_modules(first.parent, name), None)) and module != file:
                    raise InputError(collision(name, module), file)


def find_executable(program: Program) -> Path | None:
    """Left to itself, Windows would look in our folder and not the command's, and only for .exe."""
    word = program.words[0]
    found = shutil.which(word if Path(word).name == word else str(program.folder / word))
    return Path(found).absolute() if found else None


def source_files(program: Program) -> dict[Path, bytes]:
    """By their paths, those of the program itself first."""
    named = [path for word in program.words if _is_file(path := program.folder / word)]
    files = dict.fromkeys(named)
    for path in named:
        if path.suffix == ".py":
            files |= dict.fromkeys(_python_files(path))
        elif path.suffix.lower() in _SCRIPTS:
            files |= dict.fromkeys(
                sorted(p for p in path.parent.glob(f"*{path.suffix}") if p.is_file())
            )
    for pattern in program.files:
        files |= dict.fromkeys(sorted(filter(_is_file, program.folder.glob(pattern))))
    if sum(file.stat().st_size for file in files) > LIMIT_BYTES:
        cause = f"its files are larger than the limit of {LIMIT_BYTES / 1e6:g} MB for a campaign"
        raise InputError(cause, named[0] if named else program.folder)
    return {file: read_bytes(file, LIMIT_BYTES) for file in files}


def helper_names(first: Path) -> set[str]:
    """Of the modules and regular packages that a plugin imports from its folder."""
    names = {name for file in _python_files(first) for name in _imported(file, strings=True)}
    return {
        name
        for name in names - {*SIBLINGS}
        if any(_is_file(first.parent / path) for path in (f"{name}.py", f"{name}/__init__.py"))
    }


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):  # an argument need not be a name at all
        return path.is_file()
    return False


def _python_files(first: Path) -> list[Path]:
    """It, and the modules and whole packages of its folder that are imported from there on."""
    found = [first]
    for file in found:
        for name in _imported(file, strings=True):
            found += [module for module in _modules(first.parent, name) if module not in found]
    return found


def _modules(folder: Path, name: str) -> Iterator[Path]:
    if _is_file(module := folder / f"{name}.py"):
        yield module
    elif len(name) < 100 and (folder / name).is_dir():
        yield from sorted((folder / name).rglob("*.py"))


def _imported(file: Path, strings: bool) -> Iterator[str]:
    """Top-level names. With `strings`, also those that importlib could be given."""
    try:
        tree = ast.parse(read_bytes(file, LIMIT_BYTES))
    except (SyntaxError, ValueError, RecursionError):  # running it will say so
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
        elif strings and isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            texts = (argument.value for argument in node.args if isinstance(argument, ast.Constant))
            names = (text.partition(".")[0] for text in texts if isinstance(text, str))
            yield from filter(str.isidentifier, names)
