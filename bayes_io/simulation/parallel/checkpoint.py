"""A folder of finished blocks, from which an interrupted simulation resumes.

``manifest.json`` says which simulation the folder belongs to, and each ``block-*.npz`` holds one
block. Nothing is pickled. Files appear by atomic rename and a block's contents depend only on the
manifest, so two runs may share a folder without locks: at worst both do the same block.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayes_io.exceptions import CheckpointError
from bayes_io.files import PathLike, atomic_write
from bayes_io.results.netcdf import plain_array
from bayes_io.simulation.outputs import Outputs
from bayes_io.simulation.parallel.blocks import Finished
from bayes_io.simulation.parallel.fingerprint import REVISED

_FORMAT = 2


def folder_for(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise CheckpointError(f"The checkpoint {path} is a file. Give a folder, or a new path.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class Checkpoint:
    """Opens or creates the folder. ``seed`` is adopted from it if the caller left that open."""

    def __init__(
        self, path: PathLike, describe: Callable[[], dict[str, str]], seed: int, *, seed_given: bool
    ) -> None:
        self.folder = folder_for(path)
        self.file = self.folder / "manifest.json"
        self.describe, self.parts = describe, describe()
        if not self.file.exists():
            self._create(seed)
        self.manifest = self._read_manifest()
        self.seed: int = self.manifest["seed"]
        stored = self.manifest["parts"]
        changed = [name for name in stored | self.parts if stored.get(name) != self.parts.get(name)]
        changed = [name for name in changed if name not in self.manifest["working_state"]]
        if self.manifest["format"] == 1:
            changed = [name for name in changed if not self.parts.get(name, "").startswith(REVISED)]
        if seed_given and seed != self.seed:
            changed.append("the seed")
        if changed:
            raise CheckpointError(
                f"The checkpoint {path} belongs to a different simulation. These differ: "
                f"{'; '.join(changed[:8])}. Restore them to resume, or give a new folder."
            )

    def _create(self, seed: int) -> None:
        token = uuid.uuid4().hex
        manifest = {
            "format": _FORMAT,
            "token": token,
            "seed": seed,
            "parts": self.parts,
            "working_state": [],
        }
        proposed = self.folder / f".manifest-{token}"
        with atomic_write(proposed) as partial:
            partial.write_text(json.dumps(manifest, indent=1))
        try:
            os.link(proposed, self.file)  # of two runs that start together, one wins
        except OSError:
            if not self.file.exists():  # a file system without links
                proposed.replace(self.file)
        proposed.unlink(missing_ok=True)

    def _read_manifest(self) -> dict[str, Any]:
        kinds = {"format": int, "token": str, "seed": int, "parts": dict, "working_state": list}
        try:
            manifest = json.loads(self.file.read_text())
            valid = all(isinstance(manifest[key], kind) for key, kind in kinds.items())
        except (ValueError, KeyError, TypeError):
            valid = False
        if not valid or manifest["format"] > _FORMAT:
            raise CheckpointError(
                f"{self.file} is not a checkpoint that this version of bayes_io can read: it is "
                "damaged, newer, or another program's. Give a new folder."
            )
        return manifest

    def close(self) -> None:
        """Note the variables that the runs themselves changed, such as caches and counters.

        They are the simulator's working state rather than its definition, and must not stop the
        same session from resuming.
        """
        now = self.describe()
        moved = {name for name in now | self.parts if now.get(name) != self.parts.get(name)}
        moved = {name for name in moved if name.startswith("'")}
        if moved - set(self.manifest["working_state"]):
            self.manifest["working_state"] = sorted(moved.union(self.manifest["working_state"]))
            with atomic_write(self.file) as partial:
                partial.write_text(json.dumps(self.manifest, indent=1))

    def store(self, finished: Finished) -> None:
        outputs = finished.outputs
        arrays = {f"output{i}": value for i, value in enumerate(outputs.values.values())}
        for i, name in enumerate(outputs.values):
            for j, (_, labels) in enumerate(outputs.axes.get(name, [])):
                if labels is not None:
                    arrays[f"labels{i}_{j}"] = plain_array(labels)
        header = {
            "token": self.manifest["token"],
            "rows": [finished.start, finished.stop],
            "names": list(outputs.values),
            "dims": {name: [dim for dim, _ in axes] for name, axes in outputs.axes.items()},
            "non_finite": finished.non_finite,
        }
        with atomic_write(
            self.folder / f"block-{finished.start:09}-{finished.stop:09}.npz"
        ) as partial:
            np.savez(partial, header=np.array(json.dumps(header)), **arrays)

    def blocks(self) -> Iterator[Finished]:
        """The stored blocks. One that fails its checksum is passed over, and so is redone."""
        for path in sorted(self.folder.glob("block-*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                    header = json.loads(arrays["header"].item())
                    values = {name: arrays[f"output{i}"] for i, name in enumerate(header["names"])}
                    axes = {
                        name: [
                            (dim, arrays.get(f"labels{i}_{j}"))
                            for j, dim in enumerate(header["dims"][name])
                        ]
                        for i, name in enumerate(values)
                        if name in header["dims"]
                    }
                    start, stop = header["rows"]
            except (
                OSError,
                ValueError,
                KeyError,
                TypeError,
                EOFError,
                NotImplementedError,
                zipfile.BadZipFile,
            ):
                continue
            if header["token"] == self.manifest["token"]:
                yield Finished(start, stop, Outputs(values, axes), header["non_finite"])
