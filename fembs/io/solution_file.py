"""The HDF5 file of a saved solution: a description in JSON, and plain arrays. See docs/saving.md."""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..util.arrays import Array
from ..util.atomic import replacing

if TYPE_CHECKING:
    import h5py

FORMAT = "fembs solution"
VERSION = 1
SUFFIXES = (".h5", ".hdf5")
"""The suffixes by which the command tells a saved solution from a file for ParaView."""

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DESCRIPTION = "description"


class Record(NamedTuple):
    """A solution as plain data. The names of the arrays are paths, such as "mesh/points"."""

    description: dict[str, Any]
    arrays: dict[str, Array]


def write_record(path: str | os.PathLike[str], record: Record) -> None:
    """Write the file, whole or not at all."""
    import h5py

    text = json.dumps(record.description, indent=1, allow_nan=False)
    # With strings of fixed length and the layout of version 1.10, HDF5's checksums cover the structure.
    arrays = {_DESCRIPTION: np.array(text.encode()), **record.arrays}
    arrays = {name: _portable(array) for name, array in arrays.items()}
    with (
        replacing(path) as scratch,
        scratch.open("w+b") as stream,
        h5py.File(stream, "w", libver=("v110", "v110")) as file,
    ):
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        file.attrs["sha256"] = np.bytes_(_checksum(arrays))
        for name, array in arrays.items():
            file.create_dataset(name, data=array)


def read_record(path: str | os.PathLike[str]) -> Record:
    """Read and check a file, or raise `InputError` with the cause. The caller adds the path."""
    import h5py

    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError("it is not a file")
        with open(path, "rb") as stream:
            head = stream.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(error.strerror) from None
    if head != _SIGNATURE:
        raise InputError("it is not an HDF5 file, as Solution.save writes" if head else "the file is empty")
    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            _check_version(file.attrs)
            arrays = _arrays(file, os.path.getsize(path))
            if _text(file.attrs["sha256"]) != _checksum(arrays):
                raise damaged("its contents do not match their checksum")
        return Record(json.loads(arrays.pop(_DESCRIPTION).item()), arrays)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(f"{error!s:.100}") from error


def damaged(detail: str) -> InputError:
    """Return the error for a file that is not as it was written."""
    return InputError(f"the file is damaged or cut short ({detail}); restore it, or solve and save again")


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _check_version(attributes: Mapping[str, Any]) -> None:
    if "format" not in attributes or _text(attributes["format"]) != FORMAT:
        raise InputError("it is an HDF5 file, but no solution that fembs saved")
    if (version := int(attributes["version"])) > VERSION:
        raise InputError(
            f"it has format version {version}, which is newer than the {VERSION} that this fembs reads; "
            "upgrade fembs"
        )
    if version < 1:
        raise damaged(f"its version is {version}")


def _arrays(group: "h5py.Group", room: int, depth: int = 0) -> dict[str, Array]:
    """Read a group's datasets, up to `room` bytes. Only plain ones are taken, so no other file is opened."""
    import h5py

    arrays: dict[str, Array] = {}
    for name in group:
        if depth > 4 or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise damaged(f"{name!r:.40} is a link")
        item = group[name]
        left = room - sum(array.nbytes for array in arrays.values())
        if isinstance(item, h5py.Group):
            arrays |= {f"{name}/{inner}": array for inner, array in _arrays(item, left, depth + 1).items()}
        elif (
            item.external
            or item.is_virtual
            or item.chunks
            or item.dtype.kind not in "fiS"
            or item.nbytes > left
        ):
            raise damaged(f"{name!r:.40} is no plain array")
        else:
            arrays[name] = np.asarray(item[()])
    return arrays


def _portable(array: Array) -> Array:
    return np.asarray(array, {"f": "<f8", "S": None}.get(np.asarray(array).dtype.kind, "<i8"), order="C")


def _checksum(arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
