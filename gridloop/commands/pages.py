"""The commands that show a stored run in a browser."""

import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from grid.errors import InputError
from gridloop.commands import options as common
from gridloop.commands.output import check_target, note, share_done, writing
from gridloop.commands.unpack import catch_up
from gridloop.pages.vega import bundling

if TYPE_CHECKING:
    from gridloop.pages.model import Page
    from store.span import Span


class ImageFormat(StrEnum):
    svg = "svg"
    png = "png"


def report(
    run: common.RunId = None,
    campaign: common.CampaignId = None,
    output: Annotated[Path, Option("--output", "-o", help="The HTML file.")] = Path("report.html"),
    bus: Annotated[
        list[int] | None, Option(help="Draw this bus's voltage; it may be repeated.")
    ] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure as a file here.")
    ] = None,
    format: Annotated[
        ImageFormat, Option(case_sensitive=False, help="Of those files.")
    ] = ImageFormat.svg,
    from_step: common.FromStep = None,
    to_step: common.ToStep = None,
    db: common.Db = common.DEFAULT_DB,
) -> None:
    """Write one HTML file on a run or a campaign; by default on whichever made the newest run."""
    common.at_most_one({"RUN": run, "--campaign": campaign})
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name should end in .html; --figures saves images", output)
    check_target(output, common.db_file(db))
    with bundling() as vega:
        from gridloop.pages import render
        from store.span import Span

        page = _page(db, run, campaign, bus or [], Span.of(from_step, to_step))
        with writing(output):
            output.write_text(render.as_html(page, vega()), encoding="utf-8")
    note(f"wrote {output}: {page.title}")
    if figures is not None:
        with writing(figures):
            figures.mkdir(parents=True, exist_ok=True)
            for name, image in render.images(page, format):
                (figures / name).write_bytes(image)
                note(f"wrote {figures / name}")


def _page(db: str, run: int | None, campaign: int | None, buses: list[int], span: "Span") -> "Page":
    from gridloop.pages.campaign_report import campaign_page
    from gridloop.pages.run_report import run_page
    from store.campaigns import campaign_of
    from store.database import Database
    from store.runs import find_run

    with Database(db) as database:
        catch_up(database)
        if run is None and campaign is None:
            campaign = campaign_of(database, find_run(database, None)["run_id"])
        if campaign is None:
            with share_done("reading the run") as on_share:
                return run_page(database, find_run(database, run), buses, span, on_share)
        return campaign_page(database, campaign, buses, span)


def watch(
    run: common.RunId = None,
    db: common.Db = common.DEFAULT_DB,
    port: Annotated[int, Option(min=0, max=65535, help="On loopback; 0 for a free one.")] = 0,
) -> None:
    """Serve a live page on a run, or on whichever is newest, until Ctrl-C. It only reads."""
    from gridloop.pages.live import LiveView
    from gridloop.pages.server import serving
    from store.database import Database
    from store.runs import find_run

    with Database(db) as database:
        if run is not None:
            find_run(database, run)
        with serving(LiveView(database, run), port, "--port") as address:
            note(f"watch it at {address}")
            until_interrupted()


def until_interrupted() -> None:
    with suppress(KeyboardInterrupt):
        while True:  # on Windows, Ctrl-C breaks a sleep but not the wait for a lock
            time.sleep(3600)
