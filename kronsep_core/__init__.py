"""Separable covariance, tree rings and repeated-measures ANOVA.

The names in ``__all__`` are the public interface; every submodule is private.
"""

import lazy_loader as _lazy

__version__ = "0.3.0"

# The stub lists the names. They are imported on first use, so that the dashboard's start page does
# not wait for SciPy.
__getattr__, _, __all__ = _lazy.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
