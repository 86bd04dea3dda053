"""An MkDocs hook that writes equations as MathML, which browsers show with no script or network."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The converter writes these as letters, which get no space around them.
_OPERATORS = {"<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>", "<mi>log</mi>": "<mo>log</mo>"}


def on_page_content(page_html: str, **_: object) -> str:
    def mathml(match: re.Match[str]) -> str:
        latex = html.unescape(match[2])
        return f"<p>{convert(latex, display='block')}</p>" if match[1] == "div" else convert(latex)

    page_html = _EQUATION.sub(mathml, page_html)
    for letter, operator in _OPERATORS.items():
        page_html = page_html.replace(letter, operator)
    return page_html
