"""`info` and `verify` as text for people."""

from typing import Any

from oocsimrank.runtime.sizes import MIB, format_duration, format_size


def info_text(facts: dict[str, Any]) -> str:
    per_edge = facts["bytes"] / max(1, facts["edges"])
    lines = {
        "vertices": f"{facts['vertices']:,}, with {facts['labels']} labels",
        "edges": f"{facts['edges']:,}",
        "on disk": f"{format_size(facts['bytes'])}, {per_edge:.2f} bytes an edge",
        "compression": facts["compression"],
        "format": f"version {facts['format_version']}",
        "least memory": f"{-(-facts['least_memory'] // MIB)} MiB",
    }
    if index := facts["index"]:
        given = [
            f"{name} {index[name]:g}"
            for name in ("decay", "error", "samples", "passes", "steps")
            if index[name]
        ]
        lines["index"] = ", ".join(
            [*given, f"seed {index['seed']}"] + ["with the top-k index"] * index["topk"]
        )
    else:
        forecast = facts["index_forecast"]
        lines["index"] = (
            f"none; `oocsimrank index` should take about {format_duration(max(1, forecast['seconds']))} and "
            f"{format_size(forecast['disk'])} of disk, with {format_size(forecast['memory'])} and "
            f"{forecast['threads']} thread{'s' * (forecast['threads'] > 1)}"
        )
    if unfinished := facts["indexing"]:
        stage = f"pass {unfinished['pass']}" if unfinished["pass"] else "its current stage"
        lines["unfinished"] = (
            f"an index at decay {unfinished['decay']:g}, error {unfinished['error']:g} is "
            f"{unfinished['done']:.0%} through {stage}; if it has stopped, the same command resumes it"
        )
    return "\n".join(f"{name:<14}{text}" for name, text in lines.items())


def verify_text(report: dict[str, Any]) -> str:
    intact = f"all {report['arrays']} arrays are intact"
    if not (index := report["index"]):
        return f"{intact}\nthere is no index to measure"
    return (
        f"{intact}\n"
        f"measured error: {index['measured_error']:.2g} at most, against {index['error']:g} asked for\n"
        f"that is over {index['pairs']} high-scoring pairs, whose mean error is {index['mean_error']:.2g},\n"
        f"and includes the check's own sampling noise, of up to {index['noise']:.2g} a pair"
    )
