"""The result of one run or file, as text, JSON, figures and a page."""

import lazy_loader

# Names load on first use, since only plots and pages need Matplotlib and Jinja.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
