"""Recognising a problem again, on another processor or in another release."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from unbiasedmc._hierarchy import Hierarchy
from unbiasedmc._stats import alike
from unbiasedmc._trace.function import Function


def _rounded(item: Any) -> Any:
    if isinstance(item, Function):
        own = item.unchecked or item
        item = [*own.graph.fingerprint_listing(own.outputs), own.shape]
    if isinstance(item, list | tuple):
        return [_rounded(entry) for entry in item]
    return f"{item:.11e}" if isinstance(item, float) else item


def definition(hierarchy: Hierarchy, renamed: Mapping[str, str] | None = None) -> str:
    """Return a hash of the problem's description to 12 digits, with any of its names replaced."""
    description = json.dumps(_rounded(hierarchy.identity().description))
    for name, other in (renamed or {}).items():
        description = description.replace(name, other)
    return hashlib.sha256(description.encode()).hexdigest()


def fingerprint(hierarchy: Hierarchy) -> dict[str, Any]:
    """Return the problem's definition, its signature and its scheme."""
    _, signature, scheme = hierarchy.identity()
    return {"definition": definition(hierarchy), "draws": signature, "scheme": scheme}


def same_problem(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Return whether two fingerprints match."""
    return first["definition"] == second["definition"] and alike(first["draws"], second["draws"])
