"""`bm-env validate`."""

from pathlib import Path
from typing import Annotated

import tyro

from bm_env.cli.terminal import say, show
from bm_env.core.errors import InputError
from bm_env.core.files import check_vacant, new_folder
from bm_env.studies.result import Result, write_json
from bm_env.studies.validation import balancing, balancing_report
from bm_env.studies.validation.history import read_history

FORMAT_VERSION = 1
VALIDATION_FILE = "validation.json"


def validate(
    run: Path,
    files: list[Path],
    /,
    zone: str | None = None,
    first: Annotated[str | None, tyro.conf.arg(name="from")] = None,
    last: Annotated[str | None, tyro.conf.arg(name="to")] = None,
    out: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Compare a run with the real market, and write a report.

    Args:
        run: The folder of a run.
        files: Terna's imbalance volumes and prices, GME's balancing results, and day-ahead prices, in any order.
        zone: The zone to compare. By default NORD, or else the first that both have.
        first: The first day to use, such as 2023-09-01.
        last: The last day to use.
        out: The folder to write. By default, validation/ in the run's folder.
        overwrite: Replace an earlier validation in that folder.
    """
    result, out = Result.load(run), out or run / "validation"
    check_vacant(out, VALIDATION_FILE, overwrite)
    settings = result.summary["settings"]
    if settings["market"] != "balancing":
        raise InputError(f"{run} is a run of the {settings['market']} market, and one of balancing is needed")
    comparisons = balancing.compare(result, read_history(files, first, last), zone)
    documents = {each.source: each.document() for each in comparisons}
    with new_folder(out, VALIDATION_FILE, overwrite) as draft:
        (draft / "report.html").write_text(balancing_report.page(comparisons, settings), encoding="utf-8")
        write_json({"format_version": FORMAT_VERSION, **documents, "settings": settings}, draft / VALIDATION_FILE)
    for each in comparisons:
        say("{} in {zone}, {from} to {to}".format(each.source.capitalize(), **documents[each.source]))
        show(balancing_report.labelled(each))
    say(f"Report: {out / 'report.html'}")
