from ._html import as_html as as_html
from ._plots import plots_of as plots_of
from ._summary import Summary as Summary, summarize as summarize
from ._text import as_text as as_text
