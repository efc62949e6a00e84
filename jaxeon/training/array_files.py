"""Named arrays in a folder, as Orbax writes them, whatever characters the folder's path holds.

Orbax takes a path for a glob pattern, and TensorStore refuses or rewrites some. So they are given
only plain paths, and work on a copy in a temporary folder if need be.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp

_PLAIN_PATH = re.compile(r"([A-Za-z]:)?[\w /.,=+@~()-]*")
_INDEX = "manifest.ocdbt"


def write_arrays(folder: Path, arrays: dict[str, np.ndarray]) -> None:
    """Write to a new folder."""
    folder = folder.resolve()
    if _is_plain(folder):
        _orbax().save(folder, arrays)
    else:
        with _plain_folder() as plain:
            _orbax().save(plain, arrays)
            shutil.copytree(plain, folder)
    if (marker := folder / "commit_success.txt").exists():
        marker.write_text("")  # Orbax puts the absolute path there, and checkpoints are shared


def read_arrays(folder: Path) -> dict[str, np.ndarray]:
    """Read what `write_arrays` wrote."""
    folder = folder.resolve()
    # Jaxeon 0.1.0 left no index at the top under a path with brackets, where Orbax did not find the
    # writing process's own store. That store holds every array.
    stores = [folder] if (folder / _INDEX).exists() else list(folder.glob("ocdbt.process_*"))
    if stores == [folder] and _is_plain(folder):
        return _restore(folder)
    with _plain_folder() as plain:
        plain.mkdir()
        for source in {folder, *stores}:
            _copy_files(source, plain)
        return _restore(plain)


def _restore(folder: Path) -> dict[str, np.ndarray]:
    return jax.tree.map(np.asarray, _orbax().restore(folder))


def _orbax() -> ocp.Checkpointer:
    alone = ocp.options.MultiprocessingOptions(
        primary_host=jax.process_index(), active_processes={jax.process_index()}
    )
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _is_plain(folder: Path) -> bool:
    text = folder.as_posix()
    return bool(_PLAIN_PATH.fullmatch(text)) and ".__lock" not in text  # TensorStore's own suffix


@contextmanager
def _plain_folder() -> Iterator[Path]:
    """A plain path at which nothing exists yet, and nothing will afterwards."""
    places = (Path(place).resolve() for place in (tempfile.gettempdir(), "/tmp", "/var/tmp"))
    place = next((p for p in places if _is_plain(p) and os.access(p, os.W_OK)), None)
    with tempfile.TemporaryDirectory(prefix="jaxeon-", dir=place) as scratch:
        yield Path(scratch) / "arrays"


def _copy_files(source: Path, target: Path) -> None:
    """Without their modes, because an installed package may be read-only."""
    for file in filter(Path.is_file, source.rglob("*")):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
