"""The finished chunks of a batch run, kept so that the next run does only what is missing."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from jaxseg._io.atomic import atomically
from jaxseg._io.writing import file_digest, join_tables, write_table

FORMAT_VERSION = 1
_MANIFEST = "manifest.json"
_FIELDS = ("format_version", "run", "chunk_size", "output_sha256")


class Checkpoint:
    """A folder `<output>.parts` with a manifest and a file for each finished chunk.

    Chunk `k` holds series `k * chunk_size` onwards. When all are there they are joined into the
    output and removed, and the manifest stays to say what made the output.
    """

    def __init__(self, output: Path, run: dict[str, Any], series: int, chunk_size: int) -> None:
        """Open or start the checkpoint of `run`, which names the input and the settings."""
        self._output, self._folder = output, _folder_of(output)
        self._manifest = _read_manifest(self._folder)
        if self._manifest:
            self._require_same(run)
        elif output.exists() or any(self._folder.glob("part-*")):
            raise ValueError(
                f"{output} or its parts exist, and no manifest says what made them; "
                "move them away or choose another output"
            )
        else:
            self._folder.mkdir(exist_ok=True)
            self._write_manifest(
                format_version=FORMAT_VERSION, run=run, chunk_size=chunk_size, output_sha256=None
            )
        size = self._manifest["chunk_size"]
        self.chunks = [range(first, min(first + size, series)) for first in range(0, series, size)]
        self.is_joined = output.exists() and file_digest(output) == self._manifest["output_sha256"]
        if output.exists() and not self.is_joined and self.missing():
            raise ValueError(f"{output} has changed since it was written; move it away first")
        is_stale = self._manifest["run"].get("edition") != run.get("edition") and self.missing()
        self.set_aside = self._start_again(run) if is_stale else None

    def missing(self) -> list[range]:
        if self.is_joined:
            return []
        return [chunk for chunk in self.chunks if not self._part(chunk).exists()]

    def save(self, chunk: range, table: pd.DataFrame) -> None:
        write_table(table, self._part(chunk))

    def finish(self) -> None:
        """Join the parts. A kill at any point leaves either all of them or a recorded output."""
        parts = [self._part(chunk) for chunk in self.chunks]
        if not self.is_joined:
            join_tables(parts, self._output, scratch=self._folder)
            self._write_manifest(output_sha256=file_digest(self._output))
        for leftover in [*parts, *self._folder.glob(".*.tmp")]:
            leftover.unlink(missing_ok=True)

    def _start_again(self, run: dict[str, Any]) -> Path | None:
        """Move the parts of another edition of the default to a folder, if there are any."""
        parts, folder = list(self._folder.glob("part-*")), self._folder / "earlier"
        for part in parts:
            folder.mkdir(exist_ok=True)
            part.replace(folder / part.name)
        self._write_manifest(run=run)
        return folder if parts else None

    def _part(self, chunk: range) -> Path:
        return self._folder / f"part-{chunk.start:012d}{self._output.suffix}"

    def _write_manifest(self, **changes: Any) -> None:
        self._manifest |= changes
        with atomically(self._folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(self._manifest, indent=2) + "\n", encoding="utf-8")

    def _require_same(self, run: dict[str, Any]) -> None:
        earlier = self._manifest["run"]
        different = [
            key for key in run | earlier if run.get(key) != earlier.get(key) and key != "edition"
        ]
        if different:
            raise ValueError(
                f"{self._output} was begun with a different {' and '.join(different)}; "
                f"choose another output, or remove it and {self._folder} to start again"
            )


def earlier_run(output: Path) -> dict[str, Any]:
    """The input and settings that this output was begun with, or {} for a new output."""
    return _read_manifest(_folder_of(output)).get("run", {})


def _folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".parts")


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        if manifest["format_version"] <= FORMAT_VERSION:
            return {key: manifest[key] for key in _FIELDS}
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged; remove {folder} to start again") from error
    raise ValueError(f"{path} is from a newer jaxseg; upgrade to continue it")
