"""Hands a file to PowSyBl, and has it solved. PowSyBl is given bytes, and never a path."""

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grid.errors import InputError, located, missing_extra
from grid.readers.tables import LIMIT_BYTES
from grid.readers.text import Text, read_bytes

Network = Any  # pypowsybl's

# By suffix: the one under which PowSyBl knows that format.
SUFFIXES = {
    **{suffix: suffix for suffix in (".zip", ".xml", ".xiidm", ".iidm", ".jiidm", ".biidm")},
    **{".rawx": ".rawx", ".uct": ".uct", ".ucte": ".uct", ".cdf": ".txt", ".txt": ".txt"},
    ".dgs": ".dgs",
}
# Text that does not declare its encoding, and the encoding in which PowSyBl reads it.
_PLAIN_TEXT = {
    ".rawx": "utf-8",
    ".jiidm": "utf-8",
    ".uct": "utf-8",
    ".txt": "utf-8",
    ".dgs": "latin-1",
}
_WITH_COORDINATES = {
    "iidm.import.cgmes.post-processors": "cgmesGLImport",
    "powerfactory.import.geodata": "true",
}
_UNPACKED_LIMIT_BYTES = 2_000_000_000
_PROFILE = re.compile(r"(?<![A-Za-z])(EQ|TP|SSH|SV|GL|DL|DY)(?![A-Za-z])")
_BOUNDARY = re.compile(r"EQ_?BD|TP_?BD|BD_?EQ|BD_?TP", re.IGNORECASE)


def load_network(path: Path) -> Network:
    archive = _archive(path)
    for name in ("pypowsybl", "powsybl"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        import pypowsybl
    except ImportError:
        raise InputError(missing_extra("this file", "powsybl")) from None
    try:
        return pypowsybl.network.load_from_binary_buffers([io.BytesIO(archive)], _WITH_COORDINATES)
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300]
        if "Unsupported file format" in cause:
            cause = "it is in none of the formats CGMES, XIIDM, RAWX, UCTE, IEEE CDF and DGS"
        raise InputError(f"PowSyBl cannot read it: {cause}") from None


def solve(network: Network) -> dict[str, float] | None:
    """With PowSyBl's defaults, in every island, and to a tight tolerance. None if that fails.

    It returns, by slack bus, the MW that no generator was given to supply.
    """
    import pypowsybl

    flow = pypowsybl.loadflow
    tight = {"newtonRaphsonConvEpsPerEq": "1e-9", "maxNewtonRaphsonIterations": "30"}
    starts = flow.VoltageInitMode.UNIFORM_VALUES, flow.VoltageInitMode.DC_VALUES
    for distributed, start in [(shared, start) for shared in (True, False) for start in starts]:
        parameters = flow.Parameters(
            voltage_init_mode=start,
            distributed_slack=distributed,
            component_mode=flow.ComponentMode.ALL_CONNECTED,
            provider_parameters=tight,
        )
        try:
            results = flow.run_ac(network, parameters)
        except pypowsybl.PyPowsyblError:
            return None
        solved = [result for result in results if result.status == flow.ComponentStatus.CONVERGED]
        if solved and solved[0] is results[0]:
            return {
                s.id: s.active_power_mismatch for result in solved for s in result.slack_bus_results
            }
    return None


def _archive(path: Path) -> bytes:
    if path.suffix.lower() == ".zip":
        return _checked_zip(read_bytes(path, LIMIT_BYTES))
    files = _members(path)
    if sum(file.stat().st_size for file in files if file.exists()) > _UNPACKED_LIMIT_BYTES:
        raise InputError(f"it is larger than the limit of {_UNPACKED_LIMIT_BYTES / 1e6:g} MB")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for file in files:
            suffix = SUFFIXES[file.suffix.lower()]
            data = _as_powsybl_reads(read_bytes(file, _UNPACKED_LIMIT_BYTES), suffix, file)
            if suffix == ".zip":
                for member, content in _unpacked(data, file):
                    archive.writestr(f"{file.stem}_{Path(member).name}", content)
            else:
                archive.writestr(file.stem + suffix, data)
    return packed.getvalue()


def _unpacked(data: bytes, file: Path) -> Iterator[tuple[str, bytes]]:
    with located(file), zipfile.ZipFile(io.BytesIO(_checked_zip(data))) as archive:
        for member in archive.namelist():
            try:
                content = archive.read(member)
            except Exception as error:  # zipfile and its decompressors raise many kinds
                raise InputError(f"this archive is damaged or encrypted ({error})") from None
            yield member, content


def _as_powsybl_reads(data: bytes, suffix: str, file: Path) -> bytes:
    utf16_xml = suffix in (".xml", ".xiidm", ".iidm") and b"\0" in data[:4]
    if suffix not in _PLAIN_TEXT and not utf16_xml:
        return data
    text = Text(data, file).open().read()
    if utf16_xml:
        text = re.sub(r"\A\s*<\?xml.*?\?>\s*", "", text)
    if suffix == ".txt":
        text = "\n".join(line.rstrip() for line in text.replace("\xa0", " ").split("\n"))
    return text.encode(_PLAIN_TEXT.get(suffix, "utf-8"), errors="replace")


def _members(path: Path) -> list[Path]:
    """A CGMES model is a folder of profiles, or one profile and those that lie beside it."""
    if path.is_dir():
        if not (files := sorted(p for p in path.iterdir() if p.suffix.lower() in (".xml", ".zip"))):
            raise InputError("this folder holds no CGMES profiles (.xml or .zip)")
        return files
    if path.suffix.lower() != ".xml" or not _PROFILE.search(path.stem) or not path.is_file():
        return [path]
    model = _PROFILE.sub("", path.stem)
    beside = (file for file in path.parent.iterdir() if file.suffix.lower() == ".xml")
    return sorted(
        p for p in beside if _PROFILE.sub("", p.stem) == model or _BOUNDARY.search(p.stem)
    )


def _checked_zip(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("this is not a zip archive, or it is cut short") from None
    if unpacked > _UNPACKED_LIMIT_BYTES:
        raise InputError(f"unpacked, it is past the limit of {_UNPACKED_LIMIT_BYTES / 1e6:g} MB")
    return data
