"""A run's state as versioned JSON. docs/long-runs.md describes the format."""

import contextlib
import errno
import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

from unbiasedmc import _core
from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._levels.distribution import LevelDistribution
from unbiasedmc._planning.plan import Options
from unbiasedmc._policy import Fits, Policy
from unbiasedmc._run.fingerprint import fingerprint, same_problem
from unbiasedmc._run.migrations import (
    current_plan,
    fingerprint_in,
    has_other_levels,
    hint_for,
    migrated,
)
from unbiasedmc._run.state import State
from unbiasedmc._target import Target
from unbiasedmc._tilt import Tilt

T = TypeVar("T", Options, Target, State, Policy, Fits)

FORMAT = "unbiasedmc checkpoint"
VERSION = 3
SECONDS_BETWEEN_WRITES = 2.0
_MAX_BYTES, _CHUNK_BYTES = 2**28, 2**16


def _plain(value: object) -> object:
    """Return a part of a state that JSON has no type for, as one that it has."""
    if isinstance(value, LevelDistribution):
        return value._to_dict()
    entries = dict(vars(value))
    if isinstance(value, State):
        # The seed is text, because many JSON tools round integers to 53 bits.
        return {**entries.pop("progress"), **entries, "seed": str(value.seed)}
    return entries


def _build(kind: Callable[..., T], entries: dict[str, Any]) -> T:
    """Return a dataclass from its entries. Some JSON tools write a whole number as 1.0."""
    types = {
        field.name: field.type for field in fields(cast("type[T]", kind)) if field.name in entries
    }
    whole = {k for k, own in types.items() if own in (int, int | None) and entries[k] is not None}
    return kind(**{k: int(entries[k]) if k in whole else entries[k] for k in types})


def _decode(data: dict[str, Any]) -> State:
    def distribution(entries: dict[str, Any]) -> dict[str, object]:
        stored = entries["distribution"]
        return {"distribution": stored and LevelDistribution._from_dict(stored)}

    if plan := data["plan"]:
        tilt = plan.get("tilt")
        own = distribution(plan) | {"defect": plan["defect"], "tilt": tilt and Tilt(**tilt)}
        plan = _core.as_plan(current_plan(plan)) | own
    if policy := data.get("policy"):
        fits = {name: policy[name] and _build(Fits, policy[name]) for name in ("gain", "hedge")}
        policy = _build(Policy, policy | fits)
    parts = {
        "options": _build(Options, data["options"] | distribution(data["options"])),
        "target": _build(Target, data["target"]),
        "progress": _core.as_progress(data),
        "plan": plan,
        "policy": policy,
        "earlier": data.get("earlier") and _decode(data["earlier"]),
    }
    return _build(State, data | parts)


def _digest(*parts: Any) -> str:
    # Of the values and not their spelling: other JSON tools reorder keys and write 1.0 as 1.
    values = json.loads(
        json.dumps(parts, default=_plain), parse_int=float, parse_float=lambda x: float(x) + 0.0
    )
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _copy_access(old: Path, new: Path) -> None:
    """Give a file the group, mode and owner of the one it replaces, as far as the process may."""
    with contextlib.suppress(OSError):  # no file yet, or a file system without modes
        shutil.copymode(old, new)
    if hasattr(os, "chown"):
        # The group comes first: any member may keep it, but only root can give a file away.
        with contextlib.suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)


class Checkpoint:
    """A file that always holds a whole state."""

    def __init__(self, path: object, hierarchy: Hierarchy) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        # Resolved once, so that neither a symbolic link nor a later chdir redirects the writes.
        # Unlike pathlib, os.path leaves alone a name such as "~run.json", which is nobody's home.
        self._path = Path(os.path.realpath(os.path.expanduser(Path(path))))  # noqa: PTH111
        hierarchy.require_replay("checkpoint")
        self._hierarchy, self._fingerprint = hierarchy, fingerprint(hierarchy)
        self._written = time.monotonic()

    def create(self, state: State) -> None:
        """Write the first state, unless something is already there."""
        given = state.options.distribution
        if given is not None and given._to_dict() is None:
            raise ValueError(
                "a distribution made from functions cannot be stored in a checkpoint. Use "
                "LevelDistribution(q).with_geometric_tail(ratio)"
            )
        if self._path.is_dir():
            raise IsADirectoryError(f"checkpoint {self._path} is a directory; name a file")
        try:
            self._write(state, overwrite=False)
        except FileExistsError:
            raise FileExistsError(
                f"checkpoint {self._path} already exists and was left as it is. Carry it on with "
                "unbiasedmc.resume(checkpoint, problem), or choose another path"
            ) from None

    @property
    def is_due(self) -> bool:
        """Whether it is time to save a run that is still going."""
        return time.monotonic() - self._written >= SECONDS_BETWEEN_WRITES

    def save(self, state: State) -> None:
        """Replace the file with the present state."""
        self._write(state, overwrite=True)

    def discard(self) -> None:
        """Remove a file that this run created and that holds no work."""
        self._path.unlink(missing_ok=True)

    def _write(self, state: State, *, overwrite: bool) -> None:
        document = {
            "format": FORMAT,
            "version": VERSION,
            "fingerprint": self._fingerprint,
            "sha256": _digest(self._fingerprint, state),
            "state": state,
        }
        draft = self._path.with_name(f".{self._path.name[:64]}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("x", encoding="ascii") as file:
                _copy_access(self._path, draft)
                file.write(json.dumps(document, allow_nan=False, default=_plain) + "\n")
                file.flush()
                os.fsync(file.fileno())
            if not overwrite:
                self._claim(draft)
            draft.replace(self._path)
        except OSError as error:
            message = f"checkpoint {self._path} cannot be written: {error.strerror}"
            raise OSError(error.errno, message) from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        self._written = time.monotonic()

    def _claim(self, draft: Path) -> None:
        """Take the path, failing if it exists. A link does that and fills it in one step."""
        try:
            os.link(draft, self._path)
        except OSError as error:
            if error.errno == errno.EEXIST:
                raise
            self._path.touch(exist_ok=False)  # a file system without hard links

    def load(self) -> State:
        """Read the state. The file is never changed."""
        try:
            with self._path.open("rb") as file:
                chunks = iter(partial(file.read, _CHUNK_BYTES), b"")
                content = b"".join(islice(chunks, _MAX_BYTES // _CHUNK_BYTES))
        except OSError as error:
            message = f"checkpoint {self._path} cannot be read: {error.strerror}"
            raise OSError(error.errno, message) from error
        damaged = f"checkpoint {self._path} is damaged, or is not a checkpoint"
        try:
            document = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{damaged}: it is not JSON ({error})") from error
        version = document.get("version") if isinstance(document, dict) else None
        if (
            not (isinstance(version, int | float) and version >= 1)
            or document.get("format") != FORMAT
        ):
            raise ValueError(f"{damaged}: it has no valid format and version")
        if version > VERSION:
            raise ValueError(
                f"checkpoint {self._path} has format version {version}, newer than the {VERSION} "
                "that this release reads. Upgrade unbiasedmc"
            )
        try:
            digest = _digest(document.get("fingerprint"), document.get("state"))
        except RecursionError as error:
            raise ValueError(f"{damaged}: it is nested too deeply") from error
        if document.get("sha256") != digest:
            raise ValueError(f"{damaged}: its values have changed since it was written")
        hierarchy = self._hierarchy
        own = fingerprint_in(version, self._fingerprint, hierarchy)
        try:
            matches = same_problem(document["fingerprint"], own)
            state = _decode(document["state"])
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise ValueError(f"{damaged}: {error!r}") from error
        if not matches:
            hint = hint_for(version, hierarchy)
            raise ValueError(f"checkpoint {self._path} was written for another problem{hint}")
        stored = document["fingerprint"].get("scheme", own["scheme"])
        if stored != own["scheme"] and not has_other_levels(version, hierarchy):
            raise ValueError(f"checkpoint {self._path} was written with scheme={stored!r}")
        return migrated(version, state, hierarchy)
