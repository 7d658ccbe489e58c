"""One report as text, HTML and LaTeX. Whatever a label holds, it is shown as text."""

import html
import textwrap
from typing import NamedTuple

_WIDTH = 78
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # At the start of a row these would be read as options of the \\ before them.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


class Block(NamedTuple):
    title: str
    header: list[str]
    labels: list[str]
    rows: list[list[str]]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _printable(text))


class Summary:
    """The result of `summary`."""

    def __init__(self, title: str, blocks: list[Block], notes: list[str]):
        self._title, self._blocks, self._notes = title, blocks, notes

    def as_text(self) -> str:
        """Plain text for an 80-column terminal."""
        lines = [self._title.center(_WIDTH).rstrip()]
        for block in self._blocks:
            lines += ["=" * _WIDTH, *textwrap.wrap(block.title, _WIDTH), *_text_table(block)]
        lines.append("=" * _WIDTH)
        return "\n".join(
            lines + [line for note in self._notes for line in textwrap.wrap(note, _WIDTH)]
        )

    def as_html(self) -> str:
        """An HTML fragment."""
        lines = [f"<h4>{html.escape(self._title)}</h4>"]
        for block in self._blocks:
            header = "".join(f"<th>{html.escape(name)}</th>" for name in ["", *block.header])
            lines += [
                '<table class="simpletable">',
                f"<caption>{html.escape(block.title)}</caption>",
            ]
            lines.append(f"<thead><tr>{header}</tr></thead>\n<tbody>")
            for label, row in zip(block.labels, block.rows, strict=True):
                # Notebooks typeset text between two $ signs, unless they are in separate elements.
                name = html.escape(label).replace("$", "<span>$</span>")
                cells = "".join(f"<td>{html.escape(cell)}</td>" for cell in row)
                lines.append(f'<tr><th style="text-align: left">{name}</th>{cells}</tr>')
            lines.append("</tbody>\n</table>")
        lines += [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join(["<div>", *lines, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs the booktabs package."""
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self._title)}}}"]
        lines.append(r"\footnotesize\setlength{\tabcolsep}{4pt}")
        for block in self._blocks:
            lines += ["", rf"\medskip {_latex(block.title)}\par\nopagebreak\smallskip"]
            lines += _latex_table(block)
        lines.append(r"\end{center}")
        notes = [rf"\noindent {_latex(note)}\par" for note in self._notes]
        return "\n".join([*lines, r"{\footnotesize", *notes, "}"])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _latex_table(block: Block) -> list[str]:
    def line(label: str, cells: list[str]) -> str:
        return " & ".join(map(_latex, [label, *cells])) + r" \\"

    count = len(block.header)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * count}}}",
        r"\toprule",
        line("", block.header),
        r"\midrule",
    ]
    for label, row in zip(block.labels, block.rows, strict=True):
        if len(label) > 16:  # a long name goes above its numbers, to keep within the page
            lines += [
                rf"\multicolumn{{{count + 1}}}{{l}}{{{_latex(part)}}} \\"
                for part in textwrap.wrap(label, 70)
            ]
            label = ""
        lines.append(line(label, row))
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _text_table(block: Block) -> list[str]:
    widths = [max(map(len, column)) + 2 for column in zip(block.header, *block.rows, strict=True)]
    longest = max(len(label) for label in block.labels)
    spare = max(_WIDTH - sum(widths) - longest, 0) // len(widths)
    widths = [width + spare for width in widths]
    room = max(_WIDTH - sum(widths), 0)

    def line(label: str, cells: list[str]) -> str:
        return (label.ljust(room) + "".join(map(str.rjust, cells, widths))).rstrip()

    lines = [line("", block.header), "-" * _WIDTH]
    for label, row in zip(map(_printable, block.labels), block.rows, strict=True):
        if len(label) > room:  # a long name goes above its numbers, whole
            lines += textwrap.wrap(label, _WIDTH)
            label = ""
        lines.append(line(label, row))
    return lines
