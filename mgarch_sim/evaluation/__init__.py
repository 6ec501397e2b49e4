"""Comparing models in and out of sample."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, ["ranking"])
