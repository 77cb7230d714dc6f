"""A MkDocs hook. A link to a file outside docs/, such as an example, gets a page that shows it.

So the same link works in the repository and in the built site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")


def _outside(page: File, link: str) -> str | None:
    """The target's path in the repository. A broken link is left for MkDocs to report."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return path if not path.startswith(("docs/", "../")) and (ROOT / path).is_file() else None


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = files.documentation_pages()
    paths = {_outside(page, link) for page in pages for link in LINK.findall(page.content_string)}
    for path in sorted(filter(None, paths)):
        file = ROOT / path
        content = f"# {path}\n\n````{file.suffix[1:]}\n{file.read_text('utf-8')}````\n"
        files.append(File.generated(config, f"files/{path}.md", content=content))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def shown(link: re.Match[str]) -> str:
        path = _outside(page.file, link[0])
        return f"{'../' * page.file.src_uri.count('/')}files/{path}.md" if path else link[0]

    return LINK.sub(shown, markdown)
