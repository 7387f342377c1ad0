"""The former home of `ring_cautions`."""

from kronsep_core.wood.detect.rings import ring_cautions

__all__ = ["ring_cautions"]
