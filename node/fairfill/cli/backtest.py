"""`fairfill backtest`: an unchanged asyncio script against a node, in virtual time."""

import argparse
import asyncio
import pickle
import sys
from functools import partial
from pathlib import Path
from typing import Final

import msgspec

from fairfill.backtest import wording
from fairfill.backtest.job import backtest_job
from fairfill.backtest.plan import Plan
from fairfill.backtest.report import render_report
from fairfill.backtest.scores import Run
from fairfill.cli import flag_values, run_flags
from fairfill.cli.progress import progress_bar
from fairfill.cli.report import check_writable, write_page
from fairfill.errors import FairfillError
from fairfill.store.opening import refuse_chain_in
from fairfill.workers import JobFailed, Output, run_jobs
from fairfill_client.load.wording import by_reason, counted

LATENCY_MS_MAX: Final = 60_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Or a flag of the script's, such as --s, would be refused as an ambiguous one of these.
    parser.allow_abbrev = False
    run_flags.add_arguments(parser, block_ms=100)
    add = parser.add_argument
    what = f"a number of ms from 0 to {LATENCY_MS_MAX}"
    latency = flag_values.number(what, 0, LATENCY_MS_MAX, lambda ms: float(ms.removesuffix("ms")))
    add("--latency", type=latency, default=1, metavar="MS", help="each way (default: 1)")
    add("--data", type=Path, metavar="DIR", help="keep the chain; with --seeds, in DIR/seed-N")
    add("--report", type=Path, metavar="FILE.html", help="write a self-contained page with plots")
    add(
        "--patience",
        type=flag_values.seconds(),
        default=30,
        metavar="TIME",
        help="the real time for which the script may work without waiting (default: 30s)",
    )
    add("script", type=Path, metavar="SCRIPT", help="a Python file that uses asyncio")
    add(
        "arguments",
        nargs=argparse.REMAINDER,
        metavar="...",
        help="the script's own, in which {url}, {binance_url} and {key} are filled in",
    )


def run(args: argparse.Namespace) -> int:
    plan, seeds = _plan(args), run_flags.chosen_seeds(args)
    for data in filter(None, map(plan.data_of, seeds)):
        asyncio.run(refuse_chain_in(data))
    pickled = pickle.dumps(plan)
    jobs = [partial(backtest_job, pickled, seed) for seed in seeds]
    try:
        with progress_bar("backtesting") as progress:
            runs = run_jobs(jobs, progress, _script_output(args), args.patience)
    except JobFailed as failure:
        _complain(args, seeds[failure.index], str(failure))
        return failure.exit_code
    # A seed with no fills has only zeros, which hold in whatever unit the others came to.
    busiest = max(runs, key=lambda run: run.total.fills)
    for each in runs:
        each.unit = each.unit if each.total.fills else busiest.unit
    if args.json:
        objects = [each.as_json() for each in runs]
        print(msgspec.json.encode({"runs": objects} if args.seeds else objects[0]).decode())
    else:
        print(_describe_seeds(runs) if args.seeds else _describe(runs[0]))
    if args.report is not None:
        write_page(args.report, render_report(plan.script.name, runs, _facts(args)))
    for each in runs:
        if each.warning:
            _complain(args, each.seed, each.warning)
    return int(any(each.warning for each in runs))


def _complain(args: argparse.Namespace, seed: int, message: str) -> None:
    print(f"fairfill: {f'seed {seed}: ' if args.seeds else ''}{message}", file=sys.stderr)


def _plan(args: argparse.Namespace) -> Plan:
    if not args.script.is_file():
        raise FairfillError(
            f"there is no script {args.script}; it comes after backtest's own flags"
        )
    if args.report is not None:
        check_writable(args.report)
    genesis, load_mix = run_flags.chosen_market(args)
    return Plan(
        script=args.script,
        arguments=args.arguments,
        genesis=genesis,
        load_mix=load_mix,
        traders=args.traders,
        seconds=args.seconds,
        block_ms=args.block_ms,
        latency_ms=args.latency,
        ordering=args.ordering,
        # The script may change its directory.
        data=args.data and args.data.absolute(),
        has_many_seeds=bool(args.seeds),
        patience=args.patience,
    )


def _script_output(args: argparse.Namespace) -> Output:
    if args.seeds and not args.json:
        return "hidden"
    if sys.stderr.isatty() and (args.json or sys.stdout.isatty()):
        return "relayed"
    return "stderr" if args.json else "stdout"


def _describe(run: Run) -> str:
    rows = [[name, *wording.cells(score)] for name, score in run.accounts.items()]
    lines = [
        run_flags.aligned([[f"{run.unit}, bp", *wording.HEADINGS], *rows])
        if rows
        else wording.NO_ACCOUNT
    ]
    if run.total.refusals:
        lines.append(f"refused: {by_reason(dict(run.total.refusals.most_common()))}")
    lines.append(
        f"{wording.span(run.seconds)} in {run.cpu_seconds:.1f} s of CPU; seed {run.seed}, "
        f"{counted(run.blocks, 'block')}, last hash {run.hash[:16]}"
    )
    return "\n".join(lines)


def _describe_seeds(runs: list[Run]) -> str:
    if not any(run.accounts for run in runs):
        return wording.NO_ACCOUNT
    figures = {run.seed: wording.figures(run.total) for run in runs}
    spread = run_flags.spread(figures, wording.money, f"{runs[0].unit}, bp")
    return f"{spread}\n{wording.verdict(runs)}"


def _facts(args: argparse.Namespace) -> dict[str, str]:
    """Not the script's arguments, which may hold a key."""
    crowd = "no crowd" if args.traders == 0 else f"the crowd of {args.mix or 'the standard mix'}"
    market = [str(args.genesis or args.preset or "bitshares"), crowd]
    market += [f"{args.traders} traders"] if args.traders else []
    market += [f"scenario {args.scenario}"] if args.scenario else []
    market += [f"{name} follows {path.name}" for name, path in args.follow or ()]
    seeds = run_flags.chosen_seeds(args)
    return {
        "Market": ", ".join(market),
        "Node": f"{args.block_ms} ms blocks, ordering {args.ordering}, "
        f"{args.latency:g} ms of latency each way",
        "Seeds" if args.seeds else "Seed": f"{seeds[0]} to {seeds[-1]}, for up to "
        f"{wording.span(args.seconds)} each"
        if args.seeds
        else str(args.seed),
    }
