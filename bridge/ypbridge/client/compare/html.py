"""The report as one page that loads nothing and runs nothing."""

import re
from html import escape

from ypbridge.client.compare import tables
from ypbridge.client.compare.charts import bytes_chart, colour, latency_chart
from ypbridge.client.compare.report import MAX_EXAMPLES, Report
from ypbridge.client.compare.tables import Cells
from ypbridge.client.wording import printable

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 980px; margin: 24px auto; padding: 0 20px }
header { border-left: 6px solid; border-radius: 4px; padding: 12px 18px }
header.agree { border-color: #1a7f37; background: #eaf7ee }
header.differ { border-color: #cf222e; background: #fdeeee }
header.unknown { border-color: #9a6700; background: #fff6d6 }
h1 { font-size: 24px; margin: 0 }
h2, figcaption { font-size: 16px; font-weight: 600; margin: 20px 0 6px }
header p { margin: 2px 0 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 1px 16px; margin: 14px 0 0 }
dt, li, th { color: #57606a }
dd { margin: 0; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-size: 14px; margin-bottom: 14px }
th, td { text-align: left; vertical-align: top; padding: 4px 8px; border-bottom: 1px solid #dde1e6 }
.number { text-align: right; font-variant-numeric: tabular-nums }
h3 { font-size: 14px; font-weight: 400; margin: 12px 0 2px; overflow-wrap: anywhere }
h3 b { color: #cf222e; margin-right: 8px }
.findings { table-layout: fixed; margin-bottom: 4px }
.findings td, .paths td:first-child, .unchecked { overflow-wrap: anywhere }
.paths td:first-child { min-width: 9em }
.figures td, .paths td + td { white-space: nowrap }
.more { color: #57606a; font-size: 13px; margin: 0 8px }
.unchecked { font-size: 14px; margin: 6px 0 }
@media (max-width: 560px) { body { padding: 0 10px } table { font-size: 12px }
  th, td { padding: 4px } }
.scroll { overflow-x: auto }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(280px, 1fr)); gap: 0 28px }
figure { margin: 0; break-inside: avoid }
svg text { font-size: 11px; fill: #57606a }
.legend { font-size: 14px; margin: 4px 0 }
.legend span { margin-right: 20px; white-space: nowrap }
ul { font-size: 13px; padding-left: 18px; overflow-wrap: anywhere }
"""


def render_html(report: Report) -> str:
    facts = "".join(f"<dt>{name}</dt><dd>{_text(text)}</dd>" for name, text in tables.facts(report))
    routers = report.router if len(report.routers) == 1 else f"{len(report.routers):,} routers"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{_text(report.headline)}: {_text(routers)}</title>
<style>{_STYLE}</style>
</head>
<body>
<header class="{report.verdict}">
<h1>{_text(report.headline)}</h1>
<p>{_text(report.basis)}.</p>
</header>
<dl>{facts}</dl>
<h2>What was compared</h2>
{_table(tables.router_cells(report))}
{_table(tables.path_cells(report), "paths")}
{_unchecked(report)}
{_findings(report)}
{_charts(report)}
<h2>Traffic and latency</h2>
{_table(tables.traffic_cells(report))}
{_table(tables.latency_cells(report))}
<ul>{"".join(f"<li>{_text(remark)}</li>" for remark in tables.remarks(report))}</ul>
</body>
</html>
"""


def _text(value: object) -> str:
    return escape(printable(value))


def _unchecked(report: Report) -> str:
    lines = "".join(
        f'<p class="unchecked"><b>{_text(what)}</b>: {_text(why)}</p>'
        for what, why in tables.unchecked(report)
    )
    return f"<h2>Not checked</h2>{lines}" if lines else ""


def _findings(report: Report) -> str:
    def more(count: int) -> str:
        return f'<p class="more">And {count:,} more.</p>' if count else ""

    groups = "".join(
        f"<h3><b>{cause.kind}</b> {_text(tables.cause_title(cause))}</h3>"
        + _table(tables.cause_cells(report, cause, MAX_EXAMPLES), "findings")
        + more(cause.count - len(cause.examples))
        for cause in report.causes
    )
    return f"<h2>Differences</h2>{groups}{more(report.findings_left_out)}" if groups else ""


def _charts(report: Report) -> str:
    rows = report.traffic
    if not rows:
        return ""
    charts = {"Bytes received": bytes_chart([row.bytes_over_time for row in rows], report.elapsed)}
    if any(changes := [row.change_latency_ms for row in rows]):
        charts["Latency of changes"] = latency_chart(changes)
    elif any(collections := [row.collection_latency_ms for row in rows]):
        charts["Latency of collections"] = latency_chart(collections)
    figures = "".join(
        f"<figure><figcaption>{title}</figcaption>{chart}</figure>"
        for title, chart in charts.items()
    )
    legend = "".join(
        f'<span><b style="color:{colour(index)}">&#9632;</b> {_text(row.label)}</span> '
        for index, row in enumerate(rows)
    )
    return f'<div class="charts">{figures}</div><p class="legend">{legend}</p>'


def _table(cells: Cells, kind: str = "figures") -> str:
    def row(tag: str, texts: tuple[str, ...]) -> str:
        classes = ("" if n < cells.first_number else ' class="number"' for n in range(len(texts)))
        items = (f"<{tag}{c}>{_text(text)}</{tag}>" for c, text in zip(classes, texts, strict=True))
        return f"<tr>{''.join(items)}</tr>\n"

    body = "".join(row("td", texts) for texts in cells.rows)
    # A long path breaks between its steps.
    body = re.sub(r"(?<=[\w\]])/", "/<wbr>", body) if kind == "paths" else body
    table = f'<table class="{kind}">{row("th", cells.headings)}{body}</table>'
    return f'<div class="scroll">{table}</div>' if body else ""
