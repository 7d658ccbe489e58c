"""What `summary` and `Design.summary` return."""

from .document import Document, Prose
from .html_layout import as_html
from .latex_layout import as_latex
from .text_layout import as_text


class Summary:
    """A report to print, to show in a notebook, or to take as text, HTML or LaTeX."""

    def __init__(self, document: Document):
        self._document = document

    def as_text(self) -> str:
        """Plain text for an 80-column terminal."""
        return as_text(self._document)

    def as_html(self) -> str:
        """An HTML fragment that carries its own styles."""
        return as_html(self._document)

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs the booktabs package."""
        return as_latex(self._document)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class PlanSummary(Summary):
    """A design's report. It ends with `paragraph`, which is plain prose for a methods section."""

    def __init__(self, document: Document, paragraph: str):
        ending = Prose("For a methods section", paragraph)
        super().__init__(document._replace(sections=[*document.sections, ending]))
        self.paragraph = paragraph
