"""Reads spans back from each receiver, in one shape."""

import base64
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sentry_relay.processing import StoreNormalizer  # type: ignore[import-not-found]
from servers import get_json, until


@dataclass
class Span:
    trace: str
    id: str
    parent: str | None
    name: str
    failed: bool
    raw: dict[str, Any]


def tree(spans: list[Span]) -> list[tuple[str, str, str, bool]]:
    return sorted((span.trace, span.id, span.parent or "", span.failed) for span in spans)


def from_log(path: Path) -> list[Span]:
    events = [json.loads(line) for line in path.read_text().splitlines()]
    closing = [event for event in events if "outcome" in event]
    return [Span(e["traceId"], e["spanId"], e.get("parentSpanId"), e["name"], "error" in e, e) for e in closing]


def from_phoenix(url: str, project: str, expected: list[Span]) -> list[Span]:
    def look() -> list[Any] | None:
        pages = [get_json(f"{url}/v1/projects/{project}/spans?limit=1000&trace_id={t}") for t in {s.trace for s in expected}]
        found = [span for page in pages for span in page.get("data", [])]
        return found if len(found) >= len(expected) else None

    return [
        Span(s["context"]["trace_id"], s["context"]["span_id"], s.get("parent_id"), s["name"], s["status_code"] == "ERROR", s)
        for s in until(f"the spans in Phoenix's project {project}", look, 60)
    ]


def from_mlflow(url: str, expected: list[Span]) -> tuple[list[Span], dict[str, Any]]:
    """The spans, and each trace's summary by its id."""

    def look() -> dict[str, Any] | None:
        traces = {t: get_json(f"{url}/api/3.0/mlflow/traces/get?trace_id=tr-{t}").get("trace", {}) for t in {s.trace for s in expected}}
        return traces if sum(len(trace.get("spans", [])) for trace in traces.values()) >= len(expected) else None

    def span(raw: dict[str, Any]) -> Span:
        trace, own, parent = (base64.b64decode(raw.get(key, "")).hex() for key in ("trace_id", "span_id", "parent_span_id"))
        attributes = {attribute["key"]: attribute["value"] for attribute in raw["attributes"]}
        return Span(trace, own, parent or None, raw["name"], raw["status"].get("code") == "STATUS_CODE_ERROR", attributes)

    traces = until("the spans in MLflow", look, 60)
    return [span(raw) for trace in traces.values() for raw in trace["spans"]], {t: traces[t]["trace_info"] for t in traces}


def from_sentry(envelopes: list[bytes]) -> tuple[list[Span], list[dict[str, Any]]]:
    """The spans and the error events, each item having passed sentry-relay's validation."""
    spans, errors = [], []
    for envelope in envelopes:
        _, header, payload = envelope.splitlines()
        if json.loads(header)["type"] in ("log", "client_report"):
            continue  # The library validates only errors and transactions.
        item = {**json.loads(payload), "type": json.loads(header)["type"].replace("event", "error")}
        assert len(payload) <= 1 << 20, f"an item of {len(payload)} bytes"
        normal = StoreNormalizer(project_id=1, enable_trimming=True).normalize_event(item)
        assert not normal.get("errors") and not normal.get("_meta"), str([normal.get("errors"), normal.get("_meta")])[:2000]
        if item["type"] == "error":
            errors.append(item)
            continue
        for s in [item["contexts"]["trace"], *item["spans"]]:
            failed = s["status"] == "internal_error"
            spans.append(Span(s["trace_id"], s["span_id"], s.get("parent_span_id"), s["description"], failed, s))
    return spans, errors
