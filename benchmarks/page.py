"""How the web page fares while the node is loaded: frame times, main-thread work and memory.

python benchmarks/page.py --rate 10000 --seconds 120
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

FAIRFILL = [sys.executable, "-m", "fairfill"]
SAMPLES = 6
TIME_FRAMES = """(milliseconds) => new Promise((done) => {
  const times = [];
  requestAnimationFrame(function tick(now) {
    times.push(now);
    if (now - times[0] < milliseconds) requestAnimationFrame(tick);
    else done(times.slice(1).map((time, index) => time - times[index]));
  });
})"""


def percentile(times: list[float], percent: int) -> float:
    return sorted(times)[len(times) * percent // 100]


def watch(address: str, seconds: float) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.on("pageerror", lambda error: print("page error:", error))
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def metrics() -> dict[str, float]:
            found = devtools.send("Performance.getMetrics")["metrics"]
            return {metric["name"]: metric["value"] for metric in found}

        page.goto(address)
        page.wait_for_selector("#trades button")
        print("frame p50 ms  p99 ms  main thread  heap MB  DOM nodes  on screen")
        every_frame: list[float] = []
        for _ in range(SAMPLES):
            before = metrics()
            frames = page.evaluate(TIME_FRAMES, 1000 * seconds / SAMPLES)
            every_frame += frames
            busy = (metrics()["TaskDuration"] - before["TaskDuration"]) * SAMPLES / seconds
            devtools.send("HeapProfiler.collectGarbage")
            after = metrics()
            shown = [page.inner_text(f"#{name}") for name in ("status", "checksum", "pace")]
            print(
                f"{percentile(frames, 50):12.1f} {percentile(frames, 99):7.1f}"
                f" {busy:12.0%} {after['JSHeapUsedSize'] / 1e6:8.1f} {after['Nodes']:10.0f} ",
                " | ".join(shown),
            )
        print(
            f"all {len(every_frame):,} frames: p50 {percentile(every_frame, 50):.1f} ms,"
            f" p99 {percentile(every_frame, 99):.1f} ms, longest {max(every_frame):.1f} ms"
            f" (Chromium {browser.version}, headless)"
        )
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=10_000, help="operations a second")
    parser.add_argument("--seconds", type=int, default=120)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        serve = [*FAIRFILL, "serve", "--port", "0", "--data", str(Path(directory) / "data")]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as node:
            try:
                host = re.search(r"ws://(\S+)/ws", node.stdout.readline())[1]
                pace = ["--rate", str(args.rate), "--seconds", str(args.seconds + 20)]
                command = [*FAIRFILL, "load", f"ws://{host}/ws", *pace, "--json"]
                with subprocess.Popen(command, stdout=subprocess.PIPE) as load:
                    watch(f"http://{host}/?market=GOLD/CORE", args.seconds)
                    print(f"achieved {json.load(load.stdout)['rate']:.0f} operations a second")
            finally:
                node.terminate()


if __name__ == "__main__":
    main()
