"""A diagnosis as a self-contained web page."""

import base64
import io
from html import escape

from .._summary import render
from ..plotting._display import BLUE, RED
from .findings.base import Content
from .pictures import Picture
from .wording import details, opening, results

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 0 auto; padding: 1rem;
  color: #1a1a1a; background: #fff; overflow-wrap: anywhere; }}
p {{ max-width: 50rem; }}
header h3 {{ font-size: 1.6rem; margin: .5rem 0; }}
header p:first-of-type {{ font-size: 1.15rem; border-left: .3rem solid {colour};
  padding-left: .8rem; }}
main h3, section h3 {{ margin: 2rem 0 .5rem; }}
table {{ display: block; overflow-x: auto; border-collapse: collapse; white-space: nowrap;
  font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .8rem .2rem 0; text-align: left; border-bottom: 1px solid #ddd; }}
.pictures {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(17rem, 1fr));
  gap: 1rem; }}
figure {{ margin: 0; }}
figcaption {{ font-size: .85rem; color: #555; }}
img {{ width: 100%; }}
</style>
</head>
<body>
<header>
{opening}
</header>
{results}<section class="pictures">
{figures}
</section>
<main>
{details}
</main>
</body>
</html>
"""


def page(content: Content, shown: list[Picture]) -> str:
    tables = results(content)
    return _PAGE.format(
        results=f"<section>\n{render(*tables).to_html()}\n</section>\n" if tables else "",
        title=escape(f"Diagnosis of {content.name}"),
        colour=BLUE if content.survivors else RED,
        opening=render(*opening(content)).to_html(),
        figures="\n".join(map(_figure, shown)),
        details=render(*details(content)).to_html(),
    )


def _figure(picture: Picture) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(4.2, 3.4), layout="constrained"), io.BytesIO()
    caption = escape(picture.caption)
    try:
        picture.draw(figure.subplots())
        figure.savefig(image, format="png", dpi=140)
    except ValueError as error:
        return f"<p>{caption} This picture could not be drawn: {escape(str(error))}</p>"
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )
