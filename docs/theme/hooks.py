"""What MkDocs needs to make a site that is read without a network, from Markdown that is written for the repository."""

import html
import logging
import os
import re
from importlib import metadata
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
README = ROOT / "README.md"
# Browsers lay out formulas well only with a font for mathematics, which few systems have. Its licence is the SIL OFL.
FONT = Path(metadata.distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf"))

# The path of a relative link. The address of another site has a colon.
LINK = re.compile(r"(?<=\]\()[^\s:#()]+(?=[#)])")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# What a browser would fetch by itself.
REMOTE = re.compile(r'<(?:script|img|link|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)')

log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the first page, the font, and a copy of each file outside docs/ that a page links to."""
    files.append(File.generated(config, "index.md", content=README.read_text(encoding="utf-8")))
    files.append(File.generated(config, f"theme/{FONT.name}", content=FONT.read_bytes()))
    outside = set()
    for page in files.documentation_pages():
        targets = (_target(page, link) for link in LINK.findall(page.content_string))
        outside |= {target for target in targets if target and target != README and DOCS not in target.parents}
    for target in sorted(outside):
        content = target.read_bytes() if _is_picture(target) else _listing(target)
        files.append(File.generated(config, _address(target), content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point each link at its target's place in the site. MkDocs reports those that have none."""

    def moved(link: re.Match[str]) -> str:
        target = _target(page.file, link[0])
        return Path(os.path.relpath(_address(target), Path(page.file.src_uri).parent)).as_posix() if target else link[0]

    return markdown if page.file.src_uri.startswith("source/") else LINK.sub(moved, markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the formulas as MathML, which browsers draw without a script."""

    def typeset(formula: re.Match[str]) -> str:
        mathml = convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")
        # MathML would stretch the bars of a norm, though TeX does not.
        mathml = mathml.replace("<mo>&#x02016;", '<mo stretchy="false" lspace="0" rspace="0">&#x02016;')
        for command in re.findall(r">(\\[A-Za-z]+)<", mathml):
            log.warning("%s has a formula with the unknown command %s", page.file.src_uri, command)
        return f'<{formula[1]} class="formula">{mathml}</{formula[1]}>'

    return FORMULA.sub(typeset, content)


def on_post_page(output: str, page: Page, **_: object) -> None:
    for address in REMOTE.findall(output):
        log.warning("%s loads %s, but the site must need no network", page.file.src_uri, address)


def _target(page: File, link: str) -> Path | None:
    """Return the file or folder of the repository that a page's link names, if there is one."""
    folder = ROOT if page.src_uri == "index.md" else (DOCS / page.src_uri).parent
    target = (folder / link).resolve()
    return target if target.exists() and ROOT in target.parents else None


def _address(target: Path) -> str:
    if target == README:
        return "index.md"
    if DOCS in target.parents:
        return target.relative_to(DOCS).as_posix()
    # MkDocs leaves out what starts with a dot.
    path = "/".join(part.lstrip(".") for part in target.relative_to(ROOT).parts)
    return f"source/{path}" if _is_picture(target) else f"source/{path}.md"


def _is_picture(path: Path) -> bool:
    return path.suffix in (".png", ".svg")


def _listing(target: Path) -> str:
    """Return a page that shows a file, or each text file of a folder."""
    sections = [f"# `{target.relative_to(ROOT).as_posix()}`"]
    for path in sorted(target.iterdir()) if target.is_dir() else [target]:
        content = path.read_bytes() if path.is_file() else b""
        if content and b"\0" not in content:
            heading = f"## `{path.name}`\n\n" if target.is_dir() else ""
            sections.append(f"{heading}`````{path.suffix[1:] or 'text'}\n{content.decode()}`````")
    return "\n\n".join(sections)
