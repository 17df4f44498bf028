"""The files of the output folder. A study that did not run has none written, and none checked."""

from pathlib import Path

from replication.report import beyond, figures
from replication.report.cells import to_csv
from replication.report.check import Check, is_same_but_for_last_bits
from replication.report.outcome import Verdict
from replication.report.page import report_html
from replication.report.render import latex_document, latex_table


def output_files(verdict: Verdict, cross_check: list[str], software: list[str]) -> dict[str, bytes]:
    """The content of each file, all made before any is written."""
    texts, images = {}, {}
    for study in verdict.studies:
        if study.state == "ran":
            texts[f"cells/{study.name}.csv"] = to_csv(study.cells)
            texts[f"{study.table.name}.tex"] = latex_table(study.table)
        for exhibit in beyond.EXHIBITS:
            if exhibit.finding in study.findings:
                texts[exhibit.file] = exhibit.to_csv(study.findings[exhibit.finding])
        if "figure1" in study.findings:
            images = figures.figure1(study.findings["figure1"])
    texts["tables.tex"] = _document(verdict)
    texts["report.html"] = report_html(verdict, images.get("figure1.png"), cross_check, software)
    return {name: text.encode() for name, text in texts.items()} | images


def is_current(folder: Path, name: str, content: bytes) -> bool:
    """Whether a stored file of numbers already says this. Rewriting it would only add noise."""
    if not name.endswith(".csv"):
        return False
    try:
        stored = (folder / name).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return False
    return is_same_but_for_last_bits(name, stored, content.decode())


def check_output(verdict: Verdict, folder: Path) -> Check:
    """Pictures differ between machines, so the figure and the report need only be there."""
    check, ran = Check(), [study for study in verdict.studies if study.state == "ran"]
    check.skipped = [s.table.number for s in verdict.studies if s.state in ("no data", "failed")]
    for study in ran:
        check.study(study, folder)
        for exhibit in beyond.EXHIBITS:
            check.beyond_the_paper(exhibit, study, folder)
        for name in figures.FIGURE1_FILES if "figure1" in study.findings else ():
            check.exists(folder, name)
    if len(ran) == len(verdict.studies):
        check.text(folder, "tables.tex", _document(verdict))
        check.exists(folder, "report.html")
    return check


def _document(verdict: Verdict) -> str:
    return latex_document(
        tables=[study.table.name for study in verdict.studies if study.state == "ran"],
        left_out=[f"Table {s.table.number}" for s in verdict.studies if s.state != "ran"],
        figure=any("figure1" in study.findings for study in verdict.studies),
    )
