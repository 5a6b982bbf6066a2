"""Scripts as people write them, and each way in which one can go wrong."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from fairfill.backtest.network import is_this_machine
from tests.backtest.running import NO_CROWD, results, script
from tests.support.node import FAIRFILL, fairfill


def test_every_way_of_telling_the_time_follows_the_chain(tmp_path):
    (tmp_path / "beside.py").write_text("from time import monotonic, time")
    bot = script(
        tmp_path,
        """
        import beside, pickle, uvloop
        from concurrent.futures import ThreadPoolExecutor
        from datetime import UTC, date, datetime

        def passed(since=[beside.time(), beside.monotonic()]):
            now = [datetime.now(UTC).timestamp(), time.perf_counter()]
            seconds = {round(a - b, 4) for a, b in zip(now, since)}
            since[:] = now
            print(*seconds)

        async def waits():
            await asyncio.sleep(60)
            passed()
            time.sleep(7)
            passed()
            await asyncio.gather(*(asyncio.to_thread(time.sleep, n) for n in (1, 3, 2)))
            passed()
            loop, pool = asyncio.get_running_loop(), ThreadPoolExecutor(1)
            await asyncio.gather(*(loop.run_in_executor(pool, time.sleep, 2) for _ in range(2)))
            await loop.getaddrinfo("localhost", 1)
            passed()
            await asyncio.wait([asyncio.Future()], timeout=5)
            passed()

        async def asks(url):
            async with Client(url) as client:
                began, info = time.time(), await client.info()
                print(round(time.time() - began, 4), 0 < time.time() - info.time / 1000 < 1.1)

        async def asks_the_dialect():
            import aiohttp
            async with aiohttp.ClientSession() as session:
                for _ in range(2):
                    began = time.time()
                    async with session.get(f"{sys.argv[1]}/api/v3/time") as reply:
                        told = (await reply.json())["serverTime"]
                print(round(time.time() - began, 4), told - round(began * 1000))

        if __name__ == "__main__":
            print(sys.argv[2:], time.strftime("%Y"), date.today().year, time.gmtime().tm_year)
            assert pickle.loads(pickle.dumps(datetime.now())) == datetime.now()
            asyncio.run(waits())
            uvloop.run(asks(URL))
            with asyncio.Runner() as runner:
                runner.run(asks(URL.replace("127.0.0.1", "localhost")))
            asyncio.new_event_loop().run_until_complete(asks_the_dialect())
            unclosed = open(os.path.dirname(__file__) + "/notes", "w")
            unclosed.write("kept")
            sys.exit(0)
        """,
    )
    run, output = results(*NO_CROWD, "--latency", 25, bot, "{binance_url}", "--seed", "{other}")

    assert output == [
        "['--seed', '{other}'] 2023 2023 2023",
        *("60.0", "7.0", "3.0", "4.0", "5.0"),
        *("0.05 True", "0.05 True", "0.05 25"),
    ]
    assert 79 < run["seconds"] < 81 and run["accounts"] == {}
    assert (tmp_path / "notes").read_text() == "kept"


def test_chance_and_the_order_of_sets_repeat_but_the_nodes_keys_do_not(tmp_path):
    bot = script(
        tmp_path,
        """
        import random, secrets, uuid

        async def trade(name):
            async with Client(URL) as client:
                me = await client.register(name + secrets.token_hex(2), cancel_on_disconnect=True)
                price = random.randrange(80_000, 90_000) + random.Random().randrange(99)
                await me.place(MARKET, "buy", price=price, amount=1, client_id=uuid.uuid4().hex)
                return me.name

        async def main():
            for each in asyncio.as_completed([trade(name) for name in set("abcdef")]):
                await each
            done, _ = await asyncio.wait([asyncio.create_task(trade(name)) for name in "uvwxyz"])
            loop = asyncio.get_running_loop()
            ages = {loop.create_future(): age for age in range(20)}
            print([task.result() for task in done], [ages[each] for each in set(ages)])
            print(sys.argv[1])

        asyncio.run(main())
        """,
    )
    (first, said), (second, said_again) = (
        results(*NO_CROWD, bot, "{key}", PYTHONHASHSEED=seed) for seed in "12"
    )
    assert first["hash"] == second["hash"] and len(first["accounts"]) == 12
    assert said[0] == said_again[0] and said[1] != said_again[1]


STOPPED = {
    "tidies up": """
        async def main():
            async with Client(URL) as client:
                me = await client.register("me")
                try:
                    await asyncio.Event().wait()
                finally:
                    await me.place(MARKET, "buy", price=90_000, amount=1)
        asyncio.run(main())
        """,
    "will not stop": """
        async def main():
            client = await Client(URL).connect()
            await (await client.register("me")).place(MARKET, "buy", price=90_000, amount=1)
        asyncio.run(main())
        while True:
            try:
                time.sleep(1)
            except BaseException:
                pass
        """,
}


@pytest.mark.parametrize("kind", STOPPED)
def test_the_time_runs_out(tmp_path, kind):
    run, output = results(*NO_CROWD, "--seconds", 9, script(tmp_path, STOPPED[kind]))
    assert (run["seconds"], run["accounts"]["me"]["orders"], output) == (9, 1, [])


SURVIVED = {
    "as it was stopped": "try: time.sleep(99)\nfinally: 1 / 0",
    "in a task that it holds": """
        async def work():
            1 / 0
        async def main():
            task = asyncio.create_task(work())
            await asyncio.to_thread(time.sleep, 1e9)
        asyncio.run(main())
        """,
    "in a callback": """
        async def main():
            asyncio.get_running_loop().call_later(3, lambda: 1 / 0)
            await asyncio.sleep(1e9)
        asyncio.run(main())
        """,
}


@pytest.mark.parametrize("kind", SURVIVED)
def test_an_exception_that_does_not_end_the_run_keeps_the_results_but_fails(tmp_path, kind):
    done = fairfill("backtest", *NO_CROWD, "--seconds", 9, script(tmp_path, SURVIVED[kind]))
    assert done.returncode == 1 and "9 s in" in done.stdout
    assert "Traceback" in done.stderr and "bot.py raised ZeroDivisionError" in done.stderr


FAILING = {
    "raises": (
        """
        async def main():
            await asyncio.sleep(2)
            1 / 0
        asyncio.run(main())
        """,
        ['bot.py", line 7, in main', "bot.py raised ZeroDivisionError, 2 s into the run"],
    ),
    "exits": ("sys.exit('no good')", ["no good\n", "exited with the code 1"]),
    "uses the sync client": (
        """
        from fairfill_client import sync
        sync.Client(URL).connect()
        """,
        ["blocks on the node at line 6 of", "Use the asyncio client"],
    ),
    "uses a blocking socket": (
        """
        import urllib.request
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while True:
            try:
                opener.open(f"{sys.argv[1]}/api/v3/time")
            except BaseException:
                pass
        """,
        ["blocks on the node at line 9 of", "Use the asyncio client"],
    ),
    "never waits": (
        """
        async def main():
            while True: await asyncio.sleep(0)
        asyncio.run(main())
        """,
        ["kept the clock from moving for 2 s of real time at line"],
    ),
}


@pytest.mark.parametrize("kind", FAILING)
def test_a_script_that_fails_is_told_where(tmp_path, kind):
    text, expected = FAILING[kind]
    flags = "--seconds", 5, "--patience", 2 if kind == "never waits" else 60
    done = fairfill("backtest", *NO_CROWD, *flags, script(tmp_path, text), "{binance_url}")
    assert (done.returncode, done.stdout) == (1, "")
    assert all(each in done.stderr for each in expected), done.stderr
    assert "backtest.py" not in done.stderr


def is_alive(pid):
    status = Path(f"/proc/{pid}/stat")
    try:
        return status.read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_backtest_leaves_nothing_behind(tmp_path, number):
    bot = script(
        tmp_path,
        """
        import subprocess
        print(os.getpid(), subprocess.Popen(["sleep", "100"]).pid)
        while True:
            pass
        """,
    )
    (scratch := tmp_path / "scratch").mkdir()
    command = [*FAIRFILL, "backtest", *map(str, NO_CROWD), bot]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        pids = process.stdout.readline().decode().split()
        assert len(pids) == 2 and all(map(is_alive, pids)) and list(scratch.iterdir())
        process.send_signal(number)
    give_up = time.monotonic() + 30
    while any(map(is_alive, pids)) and time.monotonic() < give_up:
        time.sleep(0.02)
    assert not any(map(is_alive, pids)) and not list(scratch.iterdir())


def test_which_hosts_a_script_may_reach():
    assert all(map(is_this_machine, ["127.0.0.1", "::1", "LOCALHOST", "0.0.0.0"]))
    assert not any(map(is_this_machine, ["192.0.2.1", "localhost.example", None]))
