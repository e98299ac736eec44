"""The runs that an output folder already holds."""

import glob
import re
from pathlib import Path

from stream.compat.runs import settings_in
from stream.image.listing import MANIFEST_NAME
from stream.nodes.wire.history import EarlierFrame, pack_history
from stream.nodes.wire.messages import STARTED, Find, Found, as_text, folder_prefix
from stream.page.work import recorded_output
from stream.settings.declared import differences
from stream.settings.groups import OutputSettings
from stream.sinks.runs.manifest import Contents, Line, read_manifest


def runs_of(out: Path, name: str, doubtful_too: bool = False) -> dict[str, Path]:
    """The folders of a stream's runs by their start, the oldest first."""
    prefix = folder_prefix(name)
    folders = sorted(manifest.parent for manifest in out.glob(f"{glob.escape(prefix)}*/{MANIFEST_NAME}"))
    by_start = {folder.name.removeprefix(prefix): folder for folder in folders}
    return {
        start: folder
        for start, folder in by_start.items()
        if re.fullmatch(STARTED, start) and _is_of(name, folder, doubtful_too)
    }


def find_run(settings: OutputSettings, find: Find) -> Found:
    """A stream's newest run, or the newest before a given one, for a capture node that wants to resume it."""
    runs = runs_of(Path(settings.out), find.name, doubtful_too=True)
    started = max((start for start in runs if find.before is None or start < find.before), default=None)
    if started is None:
        return Found(name=find.name)
    contents, history = Contents(), []
    last: Line = {}
    for last, _ in read_manifest(runs[started]):
        contents.add(last)
        history.append(EarlierFrame(last["index"], last["source"], last.get("fingerprint", ""), "error" in last))
    recorded = contents.standing.get("settings")
    output = {name: value for name, value in contents.standing.get("output", {}).items() if name != "fps"}
    usual = {name: field.default for name, field in OutputSettings.model_fields.items()}
    return Found(
        name=find.name,
        started=started,
        totals=contents.totals,
        last_source=as_text(last.get("source", "")),
        settings=settings_in(last) if recorded is None else recorded,
        output_difference="" if recorded is None else as_text(differences(output, recorded_output(settings), usual)),
        parts=(pack_history(history),),
    )


def _is_of(name: str, folder: Path, doubtful_too: bool) -> bool:
    """Streams such as "a b" and "a_b" share a prefix. Where it isn't the plain name, the first line has that."""
    try:
        first = next((line for line, _ in read_manifest(folder)), {})
    except OSError:
        return doubtful_too  # whoever goes on to read it will report that
    if "stream" in first:
        return bool(first["stream"] == name)
    return folder_prefix(name) == f"{name}-" or doubtful_too  # release 1 recorded no name
