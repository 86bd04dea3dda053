"""A report as one web page."""

import hashlib
from importlib import resources

from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.report.document import Document
from bayescan.results.report.interactive_map import atlas_data
from bayescan.results.report.templating import as_base64, template


def page(document: Document, result: ScanRecord | None) -> str:
    """Its policy lets the browser run the map's own script, and nothing else."""
    parts = {}
    if (atlas := None if result is None else atlas_data(result)) is not None:
        leaflet = resources.files("xstatic.pkg.leaflet") / "data"
        own = resources.files("bayescan.results.report") / "templates" / "atlas.js"
        library = (leaflet / "leaflet.js").read_text("utf-8").partition("//# sourceMappingURL")[0]
        script = f"{library}\n{own.read_text('utf-8')}"
        parts = {
            "script": script,
            "digest": as_base64(hashlib.sha256(script.encode()).digest()),
            "map_style": (leaflet / "leaflet.css").read_text("utf-8"),
        }
    return template("report.html").render(vars(document), atlas=atlas, **parts)
