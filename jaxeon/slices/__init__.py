"""Network slices: embedding on splits, defragmentation, and when to do it.

After Johari et al., "DRL-assisted reoptimization of network slice embedding on EON-enabled
transport networks", IEEE TNSM 2023.
"""

import importlib
from typing import Any

# Each name's module is imported when the name is first used, so that `--help` need not load JAX.
_HOMES = {
    "SliceModel": ".embedding.model",
    "slice_model": ".embedding.model",
    "Snapshot": ".defragmentation.snapshot",
    "generate_snapshot": ".defragmentation.snapshot",
    "load_snapshot": ".defragmentation.snapshot_file",
    "Plan": ".defragmentation.plan",
    "defragment": ".defragmentation.plan",
    "compare_triggers": ".triggers.comparison",
    "make_episode": ".triggers.rules",
    "train_sqn": "..runs",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
