"""The frame of a report: one HTML file that needs nothing else."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Final

STYLE: Final = """
:root { color-scheme: light dark; --soft: #6b7280; --rule: #8883 }
@media (prefers-color-scheme: dark) { :root { --soft: #9ca3af } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1160px; margin: 24px auto;
  padding: 0 20px }
h1 { font-size: 24px; margin: 0 0 12px } h2 { font-size: 18px; margin: 28px 0 10px }
.aside { color: var(--soft); font-size: 13px; margin: -8px 0 18px }
.passed { color: #1b9e77 } .failed, .failure { color: #d6455d } .note { color: #c76e06 }
.tiles { display: flex; flex-wrap: wrap; gap: 12px 44px; margin: 16px 0; color: var(--soft) }
.tiles b { display: block; font-size: 26px; color: CanvasText }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
  gap: 18px 36px; align-items: start }
figure { margin: 0 } figcaption { font-weight: 600; margin-bottom: 4px }
svg { width: 100%; display: block; overflow: visible }
svg text { font-size: 12px; fill: var(--soft) }
.shade { fill: #8883; background: #8884; height: 10px }
.wide { overflow-x: auto } .wide th, .wide td:first-child { white-space: normal }
.grid { stroke: var(--rule) } .zero { stroke: var(--soft) }
.line { fill: none; stroke-width: 2; stroke-linejoin: round; stroke-linecap: round }
.faint { stroke-width: 1; opacity: .55 } .dots { opacity: .8 } .bars { stroke-linecap: butt }
.legend { margin: 0; font-size: 13px } .legend span { margin-right: 12px; white-space: nowrap }
.legend i { display: inline-block; width: 16px; margin-right: 5px; vertical-align: middle }
.empty { color: var(--soft); border: 1px dashed var(--rule); padding: 80px 24px;
  white-space: pre-line; text-align: center }
table { border-collapse: collapse; width: 100%; margin-bottom: 18px; font-size: 14px }
td, th { border-bottom: 1px solid var(--rule); padding: 4px 8px 4px 0; text-align: left }
th, td:first-child { color: var(--soft); font-weight: 400; white-space: nowrap }
.facts { margin-top: 18px } .facts td:first-child { width: 9em }
.numbers :is(td, th):not(:first-child) { text-align: right; font-variant-numeric: tabular-nums }
"""


def page(title: str, heading: str, remarks: Iterable[tuple[str, str]], body: Iterable[str]) -> str:
    """`heading` and `body` are HTML. A remark is "failure" or "note", and its text."""
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{STYLE}</style>",
            f"<h1>{heading}</h1>",
            *(f'<p class="{kind}">{escape(text)}</p>' for kind, text in remarks),
            *body,
            "</html>\n",
        ]
    )


def tiles(figures: Mapping[str, str]) -> str:
    """The headline figures, by their names."""
    cells = (f"<div><b>{escape(value)}</b>{escape(name)}</div>" for name, value in figures.items())
    return f'<div class="tiles">{"".join(cells)}</div>'


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    lines = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in [head, *lines] if line)
    return f'<table class="{"numbers" if headings else "facts"}">{body}</table>'
