"""`info`, `verify` and `join --estimate` as text for people."""

from oocsimrank import Info, JoinEstimate, Verification
from oocsimrank.runtime.progress import printable
from oocsimrank.runtime.sizes import MIB, format_duration, format_size
from oocsimrank.runtime.wording import counted

_VERSION_1 = "; for weights or sides, convert the edges again with --weighted or --bipartite"


def info_text(facts: Info) -> str:
    per_edge = facts["bytes"] / max(1, facts["edges"])
    kinds = {"undirected": facts["undirected"] and not facts["sides"], "read in reverse": facts["reverse"]}
    kinds |= {"weighted": facts["weighted"], "with damped hubs": facts["damp_hubs"]}
    lines = {
        "vertices": f"{facts['vertices']:,}, with {facts['labels']} labels",
        "sides": " and ".join(f"{name} ({count:,})" for name, count in (facts["sides"] or {}).items()),
        "edges": ", ".join([f"{facts['edges']:,}", *(kind for kind, applies in kinds.items() if applies)]),
        "names": f"{facts['names']:,}" * bool(facts["names"]),
        "updates": f"{facts['updates']:,}" * bool(facts["updates"]),
        "on disk": f"{format_size(facts['bytes'])}, {per_edge:.2f} bytes an edge",
        "compression": facts["compression"],
        "format": f"version {facts['format_version']}" + _VERSION_1 * (facts["format_version"] == 1),
        "least memory": f"{-(-facts['least_memory'] // MIB)} MiB",
    }
    if index := facts["index"]:
        effort = {"samples": index["samples"], "passes": index["passes"], "steps": index["steps"]}
        settings = {"decay": index["decay"], "error": index["error"], **effort}
        given = [f"{name} {value:g}" for name, value in settings.items() if value]
        lines["index"] = ", ".join(
            [*given, f"seed {index['seed']}"] + ["with the top-k index"] * index["topk"]
        )
        lines["normalized"] = (
            "ready" if index["normalize"] else "no; `oocsimrank index --normalize` adds that"
        )
        lines["warning"] = "; ".join(index["caveats"])
    elif forecast := facts["index_forecast"]:
        lines["index"] = (
            f"none; `oocsimrank index` should take about {format_duration(max(1, forecast['seconds']))} and "
            f"{format_size(forecast['disk'])} of disk, with {format_size(forecast['memory'])} and "
            f"{counted(forecast['threads'], 'thread')}"
        )
    if unfinished := facts["indexing"]:
        stage = f"pass {unfinished['pass']}" if unfinished["pass"] else "its current stage"
        lines["unfinished"] = (
            f"an index at decay {unfinished['decay']:g}, error {unfinished['error']:g} is "
            f"{unfinished['done']:.0%} through {stage}; if it has stopped, the same command resumes it"
        )
    return _aligned(lines)


def verify_text(report: Verification) -> str:
    intact = f"all {report['arrays']} arrays are intact"
    if not (index := report["index"]):
        return f"{intact}\nthere is no index to measure"
    if not index["pairs"]:
        return f"{intact}\nno sampled vertex is similar to another, so there is no error to measure"
    cap = ", which is its cap" if index["capped"] else ""
    return (
        f"{intact}\n"
        f"measured error: {index['measured_error']:.2g} at most, against {index['error']:g} asked for\n"
        f"that is over {index['pairs']} high-scoring pairs, whose mean error is {index['mean_error']:.2g},\n"
        f"and includes the check's own sampling noise, of up to {index['noise']:.2g} a pair\n"
        f"the check can see an error of {index['resolution']:.2g} or more, "
        f"with {index['samples']:,} samples a pair{cap}"
    )


def estimate_text(estimate: JoinEstimate) -> str:
    return _aligned(
        {
            "pairs": f"about {float(format(estimate['pairs'], '.2g')):,.0f}",
            "time": f"about {format_duration(max(1, estimate['seconds']))}",
            "disk": f"about {format_size(estimate['disk'])} of temporary files",
        }
    )


def _aligned(lines: dict[str, str]) -> str:
    return "\n".join(f"{name:<14}{printable(text, keep='')}" for name, text in lines.items() if text)
