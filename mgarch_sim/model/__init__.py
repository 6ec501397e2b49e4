"""The models that users build, and the labelled results that they get back."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, ["base", "forecast", "result", "simulation"])
