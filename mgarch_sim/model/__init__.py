"""The public faces: models, and the results that label what the engine returns."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, ["base", "forecast", "result", "simulation"])
