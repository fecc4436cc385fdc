"""Prints the public items of a crate, one to a line, from the pages that `cargo doc` wrote."""

import html
import re
import sys
from collections.abc import Iterator
from pathlib import Path

DECLARATION = re.compile(r'<pre class="rust item-decl">(.*?)</pre>', re.DOTALL)
HEADER = re.compile(r'<h([34]) class="code-header">(.*?)</h\1>', re.DOTALL)
RE_EXPORT = re.compile(r"<code>(pub use .*?)</code>")
AUTO_TRAIT = re.compile(r"impl.* !?(Send|Sync) for ")


def text(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>|<a [^>]*notable.*?</a>", "", markup, flags=re.DOTALL)
    plain = html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</?div[^>]*>", " ", markup)))
    return " ".join(plain.split())


def items(page: str) -> Iterator[str]:
    page = page.partition('id="blanket-implementations"')[0]
    written, _, automatic = page.partition('id="synthetic-implementations"')
    written = re.sub(r'id="deref-methods.*?(?=id="trait-implementations")', "", written, flags=re.DOTALL)
    yield from map(text, DECLARATION.findall(written))
    # A trait's declaration has its methods, and an implementation of one adds nothing to them.
    inherent = False
    for level, markup in HEADER.findall(written):
        line = text(markup)
        if level == "3" and line.startswith("impl"):
            inherent = " for " not in line
            yield line
        elif inherent or (line.startswith("type ") and " = " in line):
            yield "  " + line
    yield from filter(AUTO_TRAIT.match, (text(markup) for _, markup in HEADER.findall(automatic)))


def main(crate: Path) -> None:
    for index in sorted(crate.rglob("index.html")):
        for markup in RE_EXPORT.findall(index.read_text()):
            print(text(markup))
    # The list of all items leaves out pages that an earlier build left behind.
    listed = (crate / "all.html").read_text().partition('id="main-content"')[2]
    for link, name in sorted(re.findall(r'<li><a href="([^"]+)">(.*?)</a>', listed), key=lambda item: item[1]):
        print(f"# {name}")
        for line in items((crate / link).read_text()):
            print(line)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
