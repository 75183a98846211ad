"""The interface between the engine and a lab's ion, the checks of it, and the settings."""

import lazy_loader

# Names load on first use, since the interface needs ARTIQ and the settings do not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
