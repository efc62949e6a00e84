"""Network slices: embedding on splits, defragmentation, and when to do it.

After Johari et al., "DRL-assisted reoptimization of network slice embedding on EON-enabled
transport networks", IEEE TNSM 2023.
"""

import importlib
from typing import Any

# Each name's module is imported when the name is first used, so that `--help` need not load JAX.
_HOMES = {
    "SliceModel": ".model",
    "slice_model": ".model",
    "Snapshot": ".snapshot",
    "generate_snapshot": ".snapshot",
    "load_snapshot": ".snapshot_file",
    "Plan": ".plan",
    "defragment": ".plan",
    "compare_triggers": ".comparison",
    "train_sqn": "..runs",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
