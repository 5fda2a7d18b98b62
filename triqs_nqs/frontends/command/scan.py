"""Running a scan: its points in order, each warm from the last, and the summary after each."""

from pathlib import Path

from ...dmft.job import Job, Scan
from ...dmft.loop import Loop
from ...dmft.update import Neighbour
from ...pipeline.result import Result
from ...support.files import remove_partial_files, set_aside
from . import scan_output
from .run import run
from .run_file import Stored


def run_scan(scan: Scan, name: str, restart: bool) -> dict[str, Result]:
    """Run each point as a job in the folder NAME_scan, and return the results by the points' labels.

    Unless `restart`, points that are stored already are not solved again.
    """
    folder = Path(f"{name}_scan")
    points: list[Stored] = []
    results = {}
    neighbour = None
    folder.mkdir(exist_ok=True)
    _make_room_for_summary(scan, name, restart)
    for number, (value, job) in enumerate(zip(scan.values, scan.jobs, strict=True), 1):
        label = f"Point {number} of {len(scan.jobs)}, {scan.key} = {value:g}"
        print(f"\n{label}", flush=True)
        # The number keeps the two ways of a hysteresis loop apart.
        point = run(job, f"{folder}/{number:02d}_{scan.key}{value:g}", restart, neighbour)
        points.append(point)
        scan_output.write(name, scan, points)
        results[label] = point.result
        neighbour = _as_neighbour(job, point)
    print(f"\n{scan_output.as_text(scan, points)}")
    print("Wrote", ", ".join(name + suffix for suffix in scan_output.SUFFIXES), f"and the folder {folder}")
    return results


def _as_neighbour(job: Job, stored: Stored) -> Neighbour | Result:
    if isinstance(job.task, Loop) and stored.position:
        return Neighbour(stored.result, stored.position.mu, job.task.kanamori)
    return stored.result


def _make_room_for_summary(scan: Scan, name: str, restart: bool) -> None:
    """Rename the summary of another scan, or of this one if it is to be solved again."""
    for suffix in scan_output.SUFFIXES:
        remove_partial_files(Path(name + suffix))
    if restart or not scan_output.is_written_for(name, scan):
        backup = set_aside(name, scan_output.SUFFIXES)
        if backup:
            print(f"The summary of an earlier scan is now named {backup}{scan_output.SUFFIXES[0]}.")
