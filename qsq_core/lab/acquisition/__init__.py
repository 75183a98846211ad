"""From requests to recorded blocks of shots: the kernel, its link to the host, and the recorder."""

import lazy_loader

# Names load on first use, since the kernel needs ARTIQ and a request does not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
