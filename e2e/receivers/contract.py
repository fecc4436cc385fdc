"""Holds the whole log of one process to docs/events.md: `contract.py LOG`.

It shares no code with spanbus's own reader, so the two cannot be wrong in the same way.
"""

import json
import string
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

Event = dict[str, Any]

NUMBER = (int, float)
ON_ALL: dict[str, type | tuple[type, ...]] = {"type": str, "name": str, "traceId": str, "timestamp": NUMBER}
ON_CLOSING = {**ON_ALL, "spanId": str, "durationMs": NUMBER, "outcome": str}
REQUIRED = {"event": ON_ALL, "start": {**ON_ALL, "spanId": str}, "end": ON_CLOSING, "error": {**ON_CLOSING, "error": dict}}
TYPE_OF_OUTCOME = {"ok": "end", "cancelled": "end", "error": "error", "panicked": "error"}
# Times are whole microseconds, which a float of milliseconds only comes near.
TOLERANCE_MS = 0.005
YEAR_2020_MS, YEAR_2200_MS = 1.577e12, 7.258e12


class Breach(Exception):
    """A rule of the format that the log does not keep."""


def require(holds: object, rule: str, event: Event) -> None:
    if not holds:
        raise Breach(f"{rule}: {json.dumps(event)[:400]}")


def is_id(text: str, digits: int) -> bool:
    return len(text) == digits and set(text) <= set(string.hexdigits.lower()) and int(text, 16) != 0


def check_shape(event: Event) -> None:
    require(event.get("type") in REQUIRED, "the type is one of four", event)
    for field, wanted in REQUIRED[event["type"]].items():
        require(isinstance(event.get(field), wanted), f"`{field}` is there, with its type", event)
    require(None not in event.values(), "no field is null", event)
    require(is_id(event["traceId"], 32), "a trace id is 32 hex digits, not all zero", event)
    for field in {"spanId", "parentSpanId"} & event.keys():
        require(is_id(event[field], 16), "a span id is 16 hex digits, not all zero", event)
    for field in {"context", "payload"} & event.keys():
        require(isinstance(event[field], dict) and event[field], f"`{field}` is an object, and left out if empty", event)
    require(YEAR_2020_MS < event["timestamp"] < YEAR_2200_MS, "a time is milliseconds since the epoch", event)
    if "outcome" in event:
        require(TYPE_OF_OUTCOME.get(event["outcome"]) == event["type"], "the outcome fits the type", event)
    if "error" in event:
        require(event["type"] == "error" and "name" in event["error"] and "message" in event["error"], "only a failure has an error", event)


def check_span(own: list[Event], spans: dict[str, list[Event]]) -> None:
    require([event["type"] == "start" for event in own] == [True, False], "a span starts once and then closes once", own[0])
    start, close = own
    for field in ("name", "traceId", "parentSpanId", "kind", "source"):
        require(start.get(field) == close.get(field), f"the closing event repeats `{field}`", close)
    for field in ("payload", "context", "links"):
        require(all(key in close.get(field, ()) for key in start.get(field, ())), f"the closing event has all of `{field}`", close)
    elapsed = close["timestamp"] - start["timestamp"]
    require(close["durationMs"] >= 0 and abs(elapsed - close["durationMs"]) <= TOLERANCE_MS, "the duration spans the two times", close)
    if "parentSpanId" in start and not start.get("remoteParent"):
        require(start["parentSpanId"] in spans, "a local parent is in the log", start)
        parent = spans[start["parentSpanId"]][0]
        require(parent["traceId"] == start["traceId"], "a child is in its parent's trace", start)
        require(parent["timestamp"] <= start["timestamp"] + TOLERANCE_MS, "a child does not start before its parent", start)


def check_log(path: Path) -> int:
    """The number of events. Raises `Breach` at the first rule that is broken."""
    events = [json.loads(line) for line in path.read_bytes().splitlines()]
    require(events, "the log has events", {})
    spans: dict[str, list[Event]] = defaultdict(list)
    for event in events:
        check_shape(event)
        if event["type"] != "event":
            spans[event["spanId"]].append(event)
    for own in spans.values():
        check_span(own, spans)
    return len(events)


if __name__ == "__main__":
    print(f"{check_log(Path(sys.argv[1]))} events keep the contract")
