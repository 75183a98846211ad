"""Runs experiments without a master: scheduler, datasets, and a whole simulated night."""

import lazy_loader

# Names load on first use, since the runner needs ARTIQ, or the stand-in that lies below this folder.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
