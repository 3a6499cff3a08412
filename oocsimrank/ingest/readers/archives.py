"""The one table inside a zip or tar archive."""

import re
import tarfile
import zipfile
from collections.abc import Collection, Sequence
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.sample import listed
from oocsimrank.ingest.readers.streams import Input, Peekable, decompress, explained, suffix_of

_NO_DATA = re.compile(
    r"(.*/)?(\.(?!/)|_)[^/]*(/.*)?|.*\.(crc|md5|sha\d*|properties|offsets|obl|ef|md|pdf)"
    r"|(?i:(.*/)?(readme|licen[cs]e)([._-][^/]*)?)"
)


def data_files(names: Collection[str]) -> list[str]:
    """Those of a folder or an archive that may hold edges, in order. KONECT's are the ones named `out.`."""
    konect = [
        name for name in names if (meta := re.sub(r"(^|/)out\.", r"\1meta.", name)) != name and meta in names
    ]
    return sorted(name for name in konect or names if not _NO_DATA.fullmatch(name))


def choose_table(tables: Sequence[str], file: Input, others: Sequence[str] = ()) -> str:
    """The one that the options name, with or without its folders, or else the only one."""
    asked = file.options.table
    if asked is None and len(tables) == 1:
        return tables[0]
    every = others or tables
    found = [name for name in every if name == asked] or [
        name for name in every if name.endswith(f"/{asked}")
    ]
    if len(found) == 1:
        return found[0]
    if not tables:
        raise InputError(f"{file.name} holds no table: check that it is the right file")
    problem = "holds several tables" if asked is None or found else f"holds no table {asked!r}"
    example = f"pass --table {(found or tables)[0]!r}, or whichever has the edges"
    raise InputError(f"{file.name} {problem}; it has {listed(found or tables)}: {example}")


def enter(file: Input, archive: zipfile.ZipFile | tarfile.TarFile) -> None:
    """Make the archive's table the file's stream."""
    what, outer = f"a {'zip' if isinstance(archive, zipfile.ZipFile) else 'tar'} archive", file.name
    with explained(outer, what):
        if isinstance(archive, zipfile.ZipFile):
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        else:
            names = [entry.name for entry in archive if entry.isfile()]
            archive.fileobj.seek(archive.offset)
            if archive.fileobj.read(tarfile.BLOCKSIZE).strip(b"\0"):  # `tarfile` stops at a bad header
                raise EOFError("its list of files ends early")
        name = choose_table(data_files(names), file, names)
        member: Any = (
            archive.open(name) if isinstance(archive, zipfile.ZipFile) else archive.extractfile(name)
        )

    def read(size: int) -> bytes:
        with explained(outer, what):
            file.position = file.file.tell() if file.regular else file.position
            return member.read(size)

    file.stream, file.is_packed = Peekable(read), True
    file.name, file.suffix = f"{name} in {outer}", suffix_of(name)
    file.notes.append(f"the table is {name!r}")
    decompress(file)
