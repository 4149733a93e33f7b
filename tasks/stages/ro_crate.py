"""`ro-crate-metadata.json`: the run as a Process Run Crate, version 0.5."""

import json
from collections.abc import Collection
from pathlib import PurePath
from typing import Any

from hdmc.report.audit import reproduce_command
from hdmc.schemas.manifest import FileRecord, InputRecord, Manifest
from hdmc.storage.identity import user_and_host
from hdmc.storage.pruned import CRATE, RECORD

PROFILE = "https://w3id.org/ro/wfrun/process/0.5"
_STANDARD = "https://w3id.org/ro/crate/1.1"
_MEDIA_TYPES = {
    ".parquet": "application/vnd.apache.parquet",
    ".svg": "image/svg+xml",
    ".html": "text/html",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def _entity(identifier: str, kind: str, **properties: Any) -> dict[str, Any]:
    return {"@id": identifier, "@type": kind, **properties}


def _link(entity: dict[str, Any]) -> dict[str, str]:
    return {"@id": entity["@id"]}


def _file(identifier: str, name: str, record: FileRecord) -> dict[str, Any]:
    entity = _entity(identifier, "File", name=name)
    if media_type := _MEDIA_TYPES.get(PurePath(name).suffix):
        entity["encodingFormat"] = media_type
    return entity | {"contentSize": str(record.bytes), "sha256": record.sha256}


def _input(role: str, record: InputRecord) -> dict[str, Any]:
    entity = _file(f"#input-{role}", PurePath(record.path).name, record)
    if record.path.endswith("/"):
        description = "A folder. Its hash is that of the list of its files' hashes and names."
        return entity | {"@type": "Dataset", "description": description}
    return entity


def describe_crate(manifest: Manifest) -> dict[str, Any]:
    """The inputs are described by their hashes; they are not copied into the crate."""
    inputs = [_input(role, record) for role, record in manifest.inputs.items()]
    outputs = [_file(path, path, record) for path, record in manifest.outputs.items()]
    outputs.append(_entity("manifest.json", "File", encodingFormat="application/json"))
    settings = [
        _entity(f"#setting-{key}", "PropertyValue", name=key, value=value)
        for key, value in manifest.settings.items()
        if value not in (None, [])
    ]
    version = manifest.versions["hdmc"]
    package = f"pkg:generic/hdmc@{version}"
    software = _entity(package, "SoftwareApplication", name="hdmc", softwareVersion=version)
    agent = _entity("#user", "Person", name=user_and_host()[0])
    terms = "The owner of the input data decides how these results may be used."
    licence = _entity("#licence", "CreativeWork", name="Not stated", description=terms)
    action = {
        "@id": f"#run-{manifest.identity}",
        "@type": "CreateAction",
        "name": "Compare groups with hdmc",
        "description": reproduce_command(manifest),
        "instrument": _link(software),
        "object": [_link(entity) for entity in inputs + settings],
        "result": [_link(entity) for entity in outputs],
        "startTime": manifest.created.isoformat(timespec="seconds"),
        "endTime": manifest.finished.isoformat(timespec="seconds"),
        "actionStatus": "http://schema.org/CompletedActionStatus",
        "agent": _link(agent),
    }
    root = {
        "@id": "./",
        "@type": "Dataset",
        "conformsTo": {"@id": PROFILE},
        "name": f"hdmc analysis of {inputs[0]['name']}",
        "description": manifest.verdict,
        "datePublished": action["endTime"],
        "license": _link(licence),
        "hasPart": action["result"],
        "mentions": _link(action),
    }
    descriptor = _entity(CRATE, "CreativeWork", conformsTo={"@id": _STANDARD}, about=_link(root))
    profile = _entity(PROFILE, "CreativeWork", name="Process Run Crate", version="0.5")
    context = [f"{_STANDARD}/context", "https://w3id.org/ro/terms/workflow-run/context"]
    entities = [descriptor, root, profile, software, action, agent, licence]
    return {"@context": context, "@graph": entities + inputs + settings + outputs}


def as_text(crate: dict[str, Any]) -> str:
    return json.dumps(crate, indent=1, ensure_ascii=False)


def pruned_crate(crate: dict[str, Any], gone: Collection[str]) -> dict[str, Any]:
    """The crate, with these files as results that it no longer holds, and with the record."""
    graph = []
    for entity in crate["@graph"]:
        node = dict(entity)
        if node["@id"] in gone:
            node |= {"@id": f"#{node['@id']}", "description": "Deleted by hdmc prune."}
        if "result" in node:
            node["result"] = [
                {"@id": f"#{to['@id']}"} if to["@id"] in gone else to for to in node["result"]
            ]
        if "hasPart" in node:
            kept = [to for to in node["hasPart"] if to["@id"] not in gone]
            node["hasPart"] = [*kept, {"@id": RECORD}]
        graph.append(node)
    record = _entity(RECORD, "File", encodingFormat="application/json")
    return crate | {"@graph": [*graph, record]}
