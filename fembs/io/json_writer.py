"""Writing JSON that any parser reads."""

import json
import math
from collections.abc import Mapping

import numpy as np


def to_json(result: Mapping[str, object]) -> str:
    """Return one JSON object, with arrays as lists and with null for what is not finite."""
    return json.dumps(_plain(result))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
