"""The matrices in NumPy's and MATLAB's files, as rows of text. Nothing is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeon.errors import InputError
from jaxeon.files.text import MEGABYTE
from jaxeon.files.workbook import Page, cell_text

MAX_ARRAY_BYTES = 32 * MEGABYTE  # unpacked
MAX_ARRAY_CELLS = 2_000_000

_NUMPY = b"\x93NUMPY"
_MATLAB_HEADER, _COMPRESSED = 128, 15


def array_format(data: bytearray, path: str | Path) -> str | None:
    """Whose file of arrays this is, if it is one."""
    if data.startswith(_NUMPY) or (data.startswith(b"PK\x03\x04") and b".npy" in data[30:300]):
        return "NumPy"
    # The oldest format has no mark, but starts with two small 32-bit numbers.
    oldest = Path(path).suffix.lower() == ".mat" and b"\0\0" in data[:8] and b"\0\0\0" in data[:20]
    marked = data.startswith(b"MATLAB") and data[126:_MATLAB_HEADER] in (b"IM", b"MI")
    return "MATLAB" if marked or (oldest and data[:2] not in (b"\xff\xfe", b"PK")) else None


def array_pages(data: bytearray, path: str | Path, kind: str) -> list[Page]:
    """A page for each matrix. The file's one list of as many names labels a square matrix."""
    _check_size(len(data), path)
    arrays = dict(_numpy_arrays(data, path) if kind == "NumPy" else _matlab_arrays(data, path))
    if (cells := sum(math.prod(array.shape) for array in arrays.values())) > MAX_ARRAY_CELLS:
        raise InputError(f"{path}: {cells:,} values, over the limit of {MAX_ARRAY_CELLS:,}")
    arrays = {
        title: np.squeeze(array.toarray() if hasattr(array, "toarray") else array)
        for title, array in arrays.items()
    }
    lists = {title: a for title, a in arrays.items() if a.ndim == 1 and a.dtype.kind in "US"}
    pages = [
        _page(title, array, lists)
        for title, array in arrays.items()
        if array.size and (array.ndim == 1 if array.dtype.names else array.ndim == 2)
    ]
    if not pages:
        shapes = (f"{title} has the shape {array.shape}" for title, array in arrays.items())
        raise InputError(
            f"{path}: a {kind} file with no matrix of two dimensions; "
            f"{', '.join(shapes) or 'it holds no array'!s:.200}"
        )
    return pages


def _page(title: str, array: np.ndarray, lists: Mapping[str, np.ndarray]) -> Page:
    if array.dtype.names:
        columns = [[name, *_texts(array[name])] for name in array.dtype.names]
        return Page(title, [list(row) for row in zip(*columns, strict=True)])
    rows = list(map(_texts, array))
    fitting = [name for name, names in lists.items() if array.shape == (len(names),) * 2]
    if len(fitting) != 1:
        return Page(title, rows)
    names = _texts(lists[fitting[0]])
    labelled = [["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]
    return Page(title, labelled, f"the names of its rows and columns are taken from {fitting[0]!r}")


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "b":
        values = values.astype(int)
    if values.dtype.kind == "f":  # by way of text, or float32's 0.1 would gain digits
        return [text.removesuffix(".0") for text in values.astype(str).tolist()]
    return [cell_text(text).strip() for text in values.astype(str).tolist()]


def _check_size(size: int, path: str | Path) -> None:
    if size > MAX_ARRAY_BYTES:
        limit = f"{MAX_ARRAY_BYTES / MEGABYTE:g} MB"
        raise InputError(f"{path}: unpacked, the arrays are larger than the limit of {limit}")


def _numpy_arrays(data: bytearray, path: str | Path) -> Iterator[tuple[str, np.ndarray]]:
    if data.startswith(_NUMPY):
        yield "array", _numpy_array(bytes(data), path)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(part.file_size for part in archive.infolist()), path)
        for name in archive.namelist():
            yield name.removesuffix(".npy"), _numpy_array(archive.read(name), path)


def _numpy_array(data: bytes, path: str | Path) -> np.ndarray:
    file, npy = io.BytesIO(data), np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{path}: a NumPy array of Python objects, which is not read because unpickling can "
            "run code; save an array of numbers"
        )
    _check_size(math.prod(shape) * dtype.itemsize, path)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _matlab_arrays(data: bytearray, path: str | Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    version, _ = matfile_version(io.BytesIO(data))
    if version == 2:
        raise InputError(f"{path}: a MATLAB 7.3 file, which is HDF5; save it with the option -v7")
    if version == 1:
        _check_unpacked_size(data, path)
    yield from _variables(loadmat(io.BytesIO(data), simplify_cells=True))


def _variables(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays among a file's variables and the fields of its structures."""
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _variables(value, f"{prefix}{name}.")
        elif hasattr(value, "shape") and not name.startswith("__"):
            if value.dtype != object:
                yield prefix + name, value
            elif all(isinstance(cell, str | int | float) for cell in value.flat):
                yield prefix + name, value.astype(str)


def _check_unpacked_size(data: bytearray, path: str | Path) -> None:
    """SciPy would unpack a variable of any size."""
    layout = "<II" if data[126:_MATLAB_HEADER] == b"IM" else ">II"
    place, size = _MATLAB_HEADER, 0
    while place + 8 <= len(data):
        kind, length = struct.unpack_from(layout, data, place)
        part, place = data[place + 8 : place + 8 + length], place + 8 + length
        if kind == _COMPRESSED:
            length = len(zlib.decompressobj().decompress(part, MAX_ARRAY_BYTES + 1))
        _check_size(size := size + length, path)
