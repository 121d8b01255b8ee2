"""Reading the parts: an application's own `follow` and `snapshot`, verification, exports and sinks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cutwater.consumers.arrow_updates import ArrowUpdate, follow_arrow
    from cutwater.consumers.snapshots import Snapshot, snapshot
    from cutwater.consumers.updates import Edge, Update, follow

__all__ = ["ArrowUpdate", "Edge", "Snapshot", "Update", "follow", "follow_arrow", "snapshot"]
_MODULES = {
    **dict.fromkeys(("ArrowUpdate", "follow_arrow"), "arrow_updates"),
    **dict.fromkeys(("Edge", "Update", "follow"), "updates"),
    **dict.fromkeys(("Snapshot", "snapshot"), "snapshots"),
}


def __getattr__(name: str) -> Any:
    """Loads Kafka's client and Arrow only when asked, since writing a file has no need of them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
