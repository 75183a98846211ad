"""What every report is made of: tables, plots, pages and plain text."""

import lazy_loader

# Names load on first use, since only plots and pages need Matplotlib and Jinja.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
