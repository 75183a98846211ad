"""Results for people to read. The numerical studies are here, and the rest is in the folders below."""

import lazy_loader

# Names load on first use, so that the folders below load without the studies.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
