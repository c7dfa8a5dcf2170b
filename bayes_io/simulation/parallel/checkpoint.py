"""A folder of finished blocks, from which an interrupted simulation resumes.

``manifest.json`` says which simulation the folder belongs to, and each ``block-*.npz`` holds one
block. Nothing is pickled. Files appear by atomic rename and a block's contents depend only on the
manifest, so two runs may share a folder without locks: at worst both do the same block.
"""

import json
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bayes_io.exceptions import CheckpointError
from bayes_io.files import PathLike, atomic_write
from bayes_io.results.netcdf import plain_array
from bayes_io.simulation.outputs import Outputs
from bayes_io.simulation.parallel.blocks import Finished
from bayes_io.simulation.parallel.fingerprint import REVISED

_FORMAT = 2
#: What reading a damaged block can raise.
_DAMAGE = OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, BadZipFile


def folder_for(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise CheckpointError(f"The checkpoint {path} is a file. Give a folder, or a new path.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class Checkpoint:
    """Opens or creates the folder, and raises if it belongs to another simulation.

    ``describe`` returns the simulation's digests by name. Unless ``seed_given``, the stored seed is
    adopted.
    """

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
        changed = self._changed(self.manifest["parts"])
        if self.manifest["format"] == 1:
            changed = [name for name in changed if not self.parts.get(name, "").startswith(REVISED)]
        if seed_given and seed != self.seed:
            changed.append("the seed")
        if changed:
            raise CheckpointError(
                f"The checkpoint {path} belongs to a different simulation. These differ: "
                f"{'; '.join(changed[:8])}. Restore them to resume, or give a new folder."
            )

    def _changed(self, other: dict[str, str]) -> list[str]:
        """Name the parts whose digests differ from those at opening, working state aside."""
        names = (name for name in other | self.parts if name not in self.manifest["working_state"])
        return [name for name in names if other.get(name) != self.parts.get(name)]

    def _create(self, seed: int) -> None:
        token = uuid.uuid4().hex
        header = {"format": _FORMAT, "token": token, "seed": seed}
        manifest = header | {"parts": self.parts, "working_state": []}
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
        """Record the variables that the runs themselves changed, such as caches and counters.

        They are the simulator's working state rather than its definition, and must not stop the
        same session from resuming.
        """
        # The name of a variable's part starts with a quote.
        if moved := [name for name in self._changed(self.describe()) if name.startswith("'")]:
            self.manifest["working_state"] = sorted(moved + self.manifest["working_state"])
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
            "failures": list(finished.failures.items()),
        }
        path = self.folder / f"block-{finished.start:09}-{finished.stop:09}.npz"
        with atomic_write(path) as partial:
            np.savez(partial, header=np.array(json.dumps(header)), **arrays)

    def blocks(self) -> Iterator[Finished]:
        """Yield the stored blocks. A damaged one is skipped, and so is run again."""
        for path in sorted(self.folder.glob("block-*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                    header = json.loads(arrays["header"].item())
                    outputs = Outputs({})
                    for i, name in enumerate(header["names"]):
                        outputs.values[name] = arrays[f"output{i}"]
                        for j, dim in enumerate(header["dims"].get(name, [])):
                            labels = arrays.get(f"labels{i}_{j}")
                            outputs.axes.setdefault(name, []).append((dim, labels))
                    start, stop = header["rows"]
            except _DAMAGE:
                continue
            if header["token"] == self.manifest["token"]:
                failures = dict(header.get("failures", []))
                yield Finished(start, stop, outputs, header["non_finite"], failures=failures)
