"""Break a cluster in four ways while it trades, and print how soon it traded again.

    python -m benchmarks.failover [--rate 2000] [--kills 20]

It starts a temporary PostgreSQL, two nodes that may lead and two gateways, with default blocks
and lease. A time runs from the fault until each gateway has acknowledged an order sent after it.
At the end every reply and stream message is checked against the stored chain, and `fairfill verify`
runs. It exits 1 if anything was lost, doubled, reordered or skipped, or if a time is over its goal.
"""

import argparse
import asyncio
import signal
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import monotonic

from tests.support.audited_flow import AuditedFlow
from tests.support.cluster import Cluster, Relay, freeze, thaw, until_health
from tests.support.postgres import Postgres

CALM_SECONDS = 0.5
OUTAGE_SECONDS = 1
# Few, so that a killed node is soon back, and some faults strike during a snapshot.
SNAPSHOT_OPS = 10_000


class Faults:
    """Each one returns the seconds until trading was back, and leaves the cluster whole."""

    def __init__(self, server, relay, cluster, flow):
        self.server, self.relay, self.cluster, self.flow = server, relay, cluster, flow

    async def kill(self, node):
        began = monotonic()
        node.kill()
        seconds = monotonic() - began + await self.flow.until_trading(monotonic())
        await self.cluster.start(node)
        return seconds

    async def kill_leader(self):
        return await self.kill(await self.cluster.leader())

    async def kill_gateway(self):
        return await self.kill(self.cluster.gateways[0])

    async def freeze_leader(self):
        freeze(old := await self.cluster.leader())
        seconds = await self.flow.until_trading(monotonic())
        thaw(old)
        await until_health(old, role="standby", status="ok")
        return seconds

    async def restart_database(self, number):
        """Timed from the command to start it again."""
        await asyncio.to_thread(self.server.stop, number)
        stopped = monotonic()
        await asyncio.sleep(OUTAGE_SECONDS)
        assert not any(sent.height for sent in self.flow.sent if sent.at > stopped)
        began = monotonic()
        await asyncio.to_thread(self.server.start)
        return await self.flow.until_trading(began)

    async def cut_commit(self, stored):
        await self.relay.cut_a_commit(stored)
        return await self.flow.until_trading(monotonic())


async def measure(args, server, directory):
    url, in_time = server.new_database(), True
    async with Relay(server.port) as relay:
        with Cluster(directory, url, "--snapshot-ops", SNAPSHOT_OPS) as cluster:
            by_relay = url.replace(f":{server.port}/", f":{relay.port}/")
            nodes = [cluster.add(url=by_relay) for _ in range(2)]
            await cluster.start(*nodes, cluster.add("--gateway"), cluster.add("--gateway"))
            async with AuditedFlow([g.url for g in cluster.gateways], args.rate, 4) as flow:
                faults, few = Faults(server, relay, cluster, flow), args.repeats
                plan = [
                    ("kill -9 of the leader", faults.kill_leader, (), args.kills, 2),
                    ("SIGSTOP of the leader", faults.freeze_leader, (), few, 5),
                    ("PostgreSQL restarted", faults.restart_database, (signal.SIGINT,), 1, None),
                    ("PostgreSQL crashed", faults.restart_database, (signal.SIGQUIT,), 1, None),
                    ("commit cut on its way", faults.cut_commit, (False,), few, None),
                    ("commit's reply cut", faults.cut_commit, (True,), few, None),
                    ("kill -9 of a gateway", faults.kill_gateway, (), few, None),
                ]
                print(f"{'fault':24}{'times':>6}{'median s':>10}{'worst s':>9}{'goal s':>8}")
                for name, fault, arguments, times, goal in plan:
                    seconds = []
                    for _ in range(times):
                        await cluster.until_healthy()
                        await asyncio.sleep(CALM_SECONDS + flow.random.random() / 10)
                        seconds.append(await fault(*arguments))
                    in_time &= goal is None or max(seconds) <= goal
                    figures = f"{median(seconds):10.2f}{max(seconds):9.2f}{goal or '':8}"
                    print(f"{name:24}{times:6}{figures}", flush=True)
                outcomes = await flow.audit(url)
            total, elapsed = sum(outcomes.values()), flow.seconds
            print(f"\n{total} operations in {elapsed:.0f} s, {total / elapsed:.0f} a second")
            print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
            print("nothing acknowledged was lost, doubled or reordered, and no stream had a gap")
            print("verify:", (await cluster.verify()).strip())
    return in_time


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rate", type=int, default=2_000, help="operations a second")
    parser.add_argument("--kills", type=int, default=20, help="of the leader")
    parser.add_argument("--repeats", type=int, default=3, help="of the other faults")
    args = parser.parse_args()
    with Postgres() as server, tempfile.TemporaryDirectory() as directory:
        if not asyncio.run(measure(args, server, Path(directory))):
            sys.exit("a time is over its goal")


if __name__ == "__main__":
    main()
