"""The report as one page that loads nothing and runs nothing."""

from html import escape

from ypbridge.client.compare.charts import bytes_chart, colour, latency_chart
from ypbridge.client.compare.report import Report
from ypbridge.client.compare.tables import Cells, latency_cells, remarks, traffic_cells
from ypbridge.client.wording import printable

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 980px; margin: 24px auto; padding: 0 20px }
header { border-left: 6px solid; border-radius: 4px; padding: 12px 18px }
header.agree { border-color: #1a7f37; background: #eaf7ee }
header.differ { border-color: #cf222e; background: #fdeeee }
h1 { font-size: 24px; margin: 0 }
h2, figcaption { font-size: 16px; font-weight: 600; margin: 20px 0 6px }
header p { margin: 2px 0 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 1px 16px; margin: 14px 0 0 }
dt, li, th { color: #57606a }
dd { margin: 0; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-size: 14px; margin-bottom: 14px }
th, td { text-align: left; vertical-align: top; padding: 4px 8px; border-bottom: 1px solid #dde1e6 }
.number { text-align: right; font-variant-numeric: tabular-nums }
.findings td:nth-child(n+3) { overflow-wrap: anywhere }
.findings td:nth-child(-n+2) { white-space: nowrap }
.scroll { overflow-x: auto }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(320px, 1fr)); gap: 0 28px }
figure { margin: 0; break-inside: avoid }
svg text { font-size: 11px; fill: #57606a }
.legend { font-size: 14px; margin: 4px 0 }
.legend span { margin-right: 20px; white-space: nowrap }
ul { font-size: 13px; padding-left: 18px; overflow-wrap: anywhere }
"""


def render_html(report: Report) -> str:
    facts = {
        "Router": report.router,
        "Paths": ", ".join(report.paths),
        "Started": report.started,
    }
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{_text(report.verdict)}: {_text(report.router)}</title>
<style>{_STYLE}</style>
</head>
<body>
<header class="{"agree" if report.agree else "differ"}">
<h1>{_text(report.verdict)}</h1>
<p>{_text(report.basis)}.</p>
</header>
<dl>{"".join(f"<dt>{name}</dt><dd>{_text(value)}</dd>" for name, value in facts.items())}</dl>
{_findings(report)}
{_charts(report)}
<h2>Traffic and latency</h2>
{_table(traffic_cells(report))}
{_table(latency_cells(report))}
<ul>{"".join(f"<li>{_text(remark)}</li>" for remark in remarks(report))}</ul>
</body>
</html>
"""


def _text(value: object) -> str:
    return escape(printable(value))


def _findings(report: Report) -> str:
    if not report.findings:
        return ""
    rows: list[tuple[str, ...]] = [
        (finding.kind, (finding.time or "")[11:23], finding.path or "", finding.detail)
        for finding in report.findings
    ]
    table = _table(Cells(("Kind", "Time (UTC)", "Leaf", "Cause"), 4, rows), "findings")
    more = f"<p>And {report.findings_left_out:,} more.</p>" if report.findings_left_out else ""
    return f"<h2>Differences</h2>{table}{more}"


def _charts(report: Report) -> str:
    rows = report.traffic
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
    table = f'<table class="{kind}">{row("th", cells.headings)}{body}</table>'
    return f'<div class="scroll">{table}</div>' if body else ""
