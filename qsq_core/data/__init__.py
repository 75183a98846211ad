"""Stored data: the folders below read it, and the modules here export it and gather a night's cycles."""

import lazy_loader

# Names load on first use, so that the folders below load without these modules.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
