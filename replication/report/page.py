"""The referee's report: one HTML file that needs nothing else."""

import base64

from replication.report import beyond, figures
from replication.report.cells import DOUBLY_ROUNDED, Key
from replication.report.claims import claims
from replication.report.contrasts import contrasts
from replication.report.outcome import Verdict
from replication.report.render import templates
from replication.report.tables import LABELS, MARKS, build_table


def report_html(
    verdict: Verdict, figure1: bytes | None, cross_check: list[str], software: list[str]
) -> str:
    cells = {cell.key: cell for study in verdict.studies for cell in study.cells}
    pairs = contrasts(cells.values())
    plots = (figures.standard_errors_plot, figures.t_statistics_plot)
    findings = {k: v for study in verdict.studies for k, v in study.findings.items()}
    refits = {key: refit for key, refit in findings.get(beyond.UJIVE.finding, {}).items() if refit}
    jackknifed = findings.get(beyond.JACKKNIFE.finding)
    return (
        templates()
        .get_template("report.html.j2")
        .render(
            verdict=verdict,
            cell=lambda *key: cells[Key(*key)],
            claims=claims(cells.values(), findings),
            tables=[(s, build_table(s.cells, s.notes, alone=False)) for s in verdict.studies],
            other_cells=[
                (_describe(k), cell) for k, cell in cells.items() if _is_outside_tables(k)
            ],
            files=list({f.name: f for study in verdict.studies for f in study.files}.values()),
            software=software,
            doubly_rounded=[(label, cells[key]) for key, label in DOUBLY_ROUNDED.items()],
            findings=findings,
            refits=refits,
            refits_plot=refits and _embedded(figures.ujive_plot(refits)),
            jackknifed=jackknifed,
            jackknife_plot=jackknifed and _embedded(figures.jackknife_plot(jackknifed)),
            labels=LABELS,
            marks=MARKS,
            contrasts=pairs,
            plots=[_embedded(plot(pairs)) for plot in plots if pairs],
            figure1=figure1 and _embedded(figure1),
            figure1_caption=figures.FIGURE1_CAPTION,
            cross_check=cross_check,
        )
    )


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _is_outside_tables(key: Key) -> bool:
    return key.exhibit == "text" or key.panel == "all"


def _describe(key: Key) -> str:
    if key.panel == "all":
        what = "villages" if key.statistic == "clusters" else "observations"
        return f"Caption of Table {key.exhibit[-1]}: {what}"
    if key.panel == "1940-49":
        what = "ρ̂" if key.statistic == "rho" else "C"
        return f"1940–49, quarter {key.row[-1]} as the only instrument: {what}"
    if key.panel == "simulation":
        return f"Share of subsamples with F below 10, n = {int(key.row[1:]):,}"
    if key.statistic == "weight":
        return "Weight of the two-boys estimate in 2SLS"
    return f"{LABELS[key.panel]}, three instruments: p-value of J"
