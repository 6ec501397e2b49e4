"""Multivariate GARCH: fit a panel, forecast correlations, export an equicorrelation index."""

import lazy_loader

__version__ = "0.3.0"

# Each name is listed in the stub beside this file, and loaded when first used.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# These packages are reachable because the manual names classes by their paths.
__all__ = [name for name in _names if name not in ("evaluation", "model", "report")]
