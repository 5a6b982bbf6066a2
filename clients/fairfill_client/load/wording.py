"""A summary in words, for both the terminal and the report."""

from collections.abc import Mapping

from fairfill_client.connection import Json

LATENCY_HEADINGS = ("ms", "p50", "p90", "p99", "p99.9", "max")
SEARCH_HEADINGS = ("offered", "achieved", "p99 ms", "")


def milliseconds(value: float | None) -> str:
    return "-" if value is None else f"{value:,.1f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def by_reason(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items()) or "none"


def per_second(rate: float) -> str:
    return f"{rate:,.0f} a second" if rate >= 100 else f"{rate:.3g} a second"


def stages(summary: Json) -> str:
    return ", ".join(f"{s['seconds']:g} s to {s['rate']:,g}" for s in summary["stages"])


def facts(summary: Json) -> list[tuple[str, str]]:
    node, generator = summary["node"], summary["generator"]
    checks, market = summary["checks"], summary["market"]
    setup = [counted(summary[f"{noun}s"], noun) for noun in ("trader", "connection", "subscriber")]
    setup.append(f"{counted(summary['ops_per_submit'], 'operation')} a submit")
    kept_up = "fell behind" if generator["fell_behind"] else "kept to its schedule"
    rows = {
        "Node": f"{summary['url']}, {node['block_ms']} ms blocks, "
        f"{'compiled' if node['compiled'] else 'not compiled'}",
        "Load": ", ".join(setup),
        "Stages": stages(summary),
        "Warm-up": summary["warm_up_seconds"] and f"{summary['warm_up_seconds']:g} s, not counted",
        "Sent": f"{summary['sent']:,} of {summary['planned']:,} operations, "
        f"{per_second(generator['offered_rate'])}",
        "Acknowledged": f"{summary['acknowledged']:,}, {per_second(summary['rate'])}",
        "Refused": by_reason(summary["refused"]),
        "Rejected": summary["rejected"] and by_reason(summary["rejected"]),
        "Unanswered": summary["unanswered"] and f"{summary['unanswered']:,}",
        "Market": f"{summary['scenario']}, seed {summary['seed']}: "
        f"{counted(market['trades'], 'trade')}, {counted(market['margin_calls'], 'margin call')}",
        "Longest idle": f"{summary['longest_idle_seconds']:.2f} s between a trader's operations",
        "Generator": f"{kept_up}, on {generator['cpu_seconds']:.1f} s of CPU in "
        f"{counted(summary['workers'], 'worker')}",
        "Verified": f"{counted(checks['checksums'], 'checksum')}, "
        f"{counted(checks['stream_messages'], 'stream message')}, "
        f"{counted(checks['accounts'], 'account')}",
        "Mismatches": by_reason(checks["mismatches"]),
    }
    if (search := summary["find_max"]) and search["rate"]:
        rows["Highest rate"] = f"{per_second(search['rate'])} with p99 <= {search['max_p99']:g} ms"
    return [(label, text) for label, text in rows.items() if text]


def latency_rows(summary: Json) -> list[list[str]]:
    latencies = {
        "Acknowledgement": summary["latency_ms"],
        "Order to stream": summary["stream_latency_ms"],
        "Generator's lag": summary["generator"]["lag_ms"],
    }
    return [[name, *map(milliseconds, values.values())] for name, values in latencies.items()]


def search_rows(summary: Json) -> list[list[str]]:
    return [
        [
            f"{step['target_rate']:,.0f}",
            f"{step['rate']:,.0f}",
            milliseconds(step["p99"]),
            ("held" if step["held"] else "missed") + ", generator behind" * step["fell_behind"],
        ]
        for step in (summary["find_max"] or {"steps": ()})["steps"]
    ]
