"""The folders of finished blocks from which an interrupted study resumes.

Each batch of runs has a folder: the checkpoint itself, or one inside it. There ``manifest.json``
says which simulation it belongs to, each ``block-*.npz`` holds one block, and each ``part-*.npz``
some of a block's scenarios. Errors are never stored, and nothing is pickled. Files appear by atomic
rename and a block's contents depend only on the manifest, so two studies may share a folder without
locks: at worst both do the same block.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bayes_io.exceptions import BayesIOWarning, CheckpointError
from bayes_io.files import PathLike, atomic_write
from bayes_io.results.netcdf import plain_array
from bayes_io.simulation.outputs import Outputs
from bayes_io.simulation.parallel.blocks import Finished
from bayes_io.simulation.parallel.fingerprint import REVISED, is_variable
from bayes_io.warning_log import warn

_FORMAT = 2
#: What reading a damaged block can raise.
_DAMAGE = OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, BadZipFile


class Checkpoint:
    """A study's folder. The first store that it opens vouches for the simulator's code."""

    def __init__(self, path: PathLike) -> None:
        self.folder = Path(path).expanduser()
        if self.folder.exists() and not self.folder.is_dir():
            raise CheckpointError(f"The checkpoint {path} is a file. Give a folder, or a new path.")
        self.first: BlockStore | None = None
        #: Choices are written only once a run rests on them, so a refused call leaves no trace.
        self.unwritten: dict[Path, np.ndarray] = {}
        self.is_writable = True
        #: The ending of later names. It marks the errors that the study has met, if any, since
        #: what it chooses after them is not what it would choose once they have passed.
        self.branch, self.may_follow_release = "", True

    def note_errors(self, store: "BlockStore", failed: Collection[int]) -> None:
        """Branch off after a batch with errors, or with fewer than an earlier release stored."""
        has_healed = not store.released_failures <= set(failed)
        if failed or has_healed:
            history = f"{self.branch} {store.folder.name.partition('~')[0]} {sorted(failed)}"
            self.branch = f"~{hashlib.sha256(history.encode()).hexdigest()[:8]}"
            self.may_follow_release &= not has_healed

    def _path(self, name: str, suffix: str = "") -> Path:
        """Earlier releases did not branch, so their later runs lie under the plain names."""
        plain = self.folder / f"{name}{suffix}"
        is_followed = self.may_follow_release and plain.exists()
        return plain if is_followed else self.folder / f"{name}{self.branch}{suffix}"

    def stored_seed(self, default: int) -> int:
        for folder in self.folder, self.folder / "round-1":
            with suppress(*_DAMAGE):
                return int(json.loads((folder / "manifest.json").read_text())["seed"])
        return default

    def open(
        self, name: str, describe: Callable[[bool], dict[str, str]], seed: int, *, seed_given: bool
    ) -> "BlockStore":
        store = BlockStore(self._path(name), describe, self.first is None, seed, seed_given)
        self.first = self.first or store
        return store

    def remember(
        self, name: str, choose: Callable[[], np.ndarray], is_valid: Callable[[np.ndarray], Any]
    ) -> np.ndarray:
        file = self._path(name, ".json")
        with suppress(*_DAMAGE):
            if is_valid(stored := np.array(json.loads(file.read_text()))):
                return stored
        self.unwritten[file] = choice = choose()
        return choice

    def store(self, store: "BlockStore", finished: Finished, is_whole: bool) -> None:
        """Keep a block. If the disk fails, the study goes on, so that it loses no runs."""
        try:
            while self.is_writable and self.unwritten:
                file, choice = self.unwritten.popitem()
                with atomic_write(file) as partial:
                    partial.write_text(json.dumps(choice.tolist()))
            if self.is_writable:
                store.store(finished, is_whole)
        except OSError as error:
            self.is_writable = False
            warn(
                f"The checkpoint cannot be written ({error}), so later runs are kept in memory "
                "only. Save the result somewhere else.",
                BayesIOWarning,
            )

    def close(self) -> None:
        if self.first:
            with suppress(OSError):
                self.first.record_working_state()


class BlockStore:
    """Opens or creates a batch's folder, and raises if it holds runs of another simulation.

    ``describe`` returns the simulation's digests, with or without those of the code. Unless
    ``seed_given``, the stored seed is adopted.
    """

    def __init__(
        self,
        folder: Path,
        describe: Callable[[bool], dict[str, str]],
        with_code: bool,
        seed: int,
        seed_given: bool,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.file = folder, folder / "manifest.json"
        self.describe, self.parts = describe, describe(with_code)
        #: The scenarios whose errors an earlier release stored, once the blocks have been read.
        self.released_failures: set[int] = set()
        if not self.file.exists():
            self._create(seed)
        self.manifest = self._read_manifest()
        changed = self._changed(self.manifest["parts"])
        if not with_code:
            changed = [name for name in changed if name in self.parts and not is_variable(name)]
        if self.manifest["format"] == 1:
            changed = [name for name in changed if not self.parts.get(name, "").startswith(REVISED)]
        if seed_given and seed != self.manifest["seed"]:
            changed.append("the seed")
        if changed and any(folder.rglob("*.npz")):
            raise CheckpointError(
                f"The checkpoint {folder} belongs to a different simulation. These differ: "
                f"{'; '.join(changed[:8])}. Restore them to resume, or give a new folder."
            )
        if changed:  # it has no runs to lose
            self.file.unlink(missing_ok=True)
            self._create(seed)
            self.manifest = self._read_manifest()
        self.seed: int = self.manifest["seed"]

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

    def record_working_state(self) -> None:
        """Record the variables that the runs themselves changed, such as caches and counters.

        They are the simulator's working state rather than its definition, and must not stop the
        same session from resuming.
        """
        if moved := list(filter(is_variable, self._changed(self.describe(True)))):
            self.manifest["working_state"] = sorted(moved + self.manifest["working_state"])
            with atomic_write(self.file) as partial:
                partial.write_text(json.dumps(self.manifest, indent=1))

    def store(self, finished: Finished, is_whole: bool) -> None:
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
            "scenarios": finished.scenarios,
        }
        rows = f"{finished.start:09}-{finished.stop:09}"
        name = f"block-{rows}" if is_whole else f"part-{rows}-{finished.scenarios[0]}"
        with atomic_write(self.folder / f"{name}.npz") as partial:
            np.savez(partial, header=np.array(json.dumps(header)), **arrays)

    def blocks(self) -> Iterator[Finished]:
        """Yield the stored blocks. A damaged one is skipped, and so is run again."""
        for path in sorted([*self.folder.glob("block-*.npz"), *self.folder.glob("part-*.npz")]):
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
            if header["token"] != self.manifest["token"]:
                continue
            self.released_failures.update(failed := dict(header.get("failures", [])))
            if not outputs.values:
                continue
            scenarios = header.get("scenarios")
            if scenarios is None:  # earlier releases stored filler for the scenarios that failed
                count = next(iter(outputs.values.values())).shape[2]
                scenarios = [i for i in range(count) if i not in failed]
                outputs.values = {name: x[:, :, scenarios] for name, x in outputs.values.items()}
            yield Finished(start, stop, scenarios, outputs, header["non_finite"])
