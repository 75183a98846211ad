"""Renders the templates. Every value is escaped, so text from users stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from qsq_core.base import __version__
from qsq_core.report.layout._figures import svg_address
from qsq_core.theory.certify import confidence_text


def render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("qsq_core.report.layout"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(svg_address=svg_address, confidence_text=confidence_text)
    return environment.get_template(template).render(version=__version__, **context)
