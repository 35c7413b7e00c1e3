"""tandemfs stats --watch and --prometheus, and the counters behind them."""

import json
import os
import re
import subprocess
import time

from batch_handle import BatchCase
from support import MNT, WORK, begin, control, counter, get, main, put, wait_until

TANDEMFS = os.environ["TANDEMFS"]


def stats(*options, mount=MNT):
    return subprocess.run([TANDEMFS, "stats", mount, *options], capture_output=True, text=True)


def watch(*options, mount=MNT):
    return subprocess.Popen([TANDEMFS, "stats", mount, "--watch", "--interval", "0.05", *options],
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def total(rows, rate):
    return round(sum(row[rate] * row["seconds"] for row in rows))


class Monitoring(BatchCase):
    def test_the_oldest_transaction_is_a_view_or_a_batch(self):
        def age_is_since(earliest, latest):
            time.sleep(0.02)
            least = time.monotonic() - latest
            age = counter("txns.oldest_ms") / 1000
            self.assertTrue(least - 0.001 <= age <= time.monotonic() - earliest)

        times = [time.monotonic()]
        view = begin()
        put(f"{view}/hot/f", b"1")
        times.append(time.monotonic())
        age_is_since(*times)
        times = [time.monotonic()]
        self.ask("begin")
        times.append(time.monotonic())
        put("hot/f", b"2")
        with self.assertRaises(OSError):
            control(view, "commit")
        self.ask("get hot/none")
        age_is_since(*times)
        self.ask("abort")
        self.assertEqual(counter("txns.oldest_ms"), 0)
        control(view, "abort")

    def test_latency_is_of_the_requests_that_wait_for_a_commit(self):
        self.ask("put hot/f 0")
        count, microseconds = counter("latency.count"), counter("latency.sum_us")
        start = time.monotonic()
        for _ in range(20):
            self.ask("add hot/f 1")
            self.ask("get hot/f")
        self.assertEqual(counter("latency.count"), count + 20)
        self.assertTrue(0 < counter("latency.sum_us") - microseconds
                        <= (time.monotonic() - start) * 1e6)

    def test_the_rates_add_up_to_the_work(self):
        put(".procs/p", b"db.put('bulk/f', db.get('hot/f'))")
        self.ask("put hot/f 0")
        with watch("--json") as watcher:
            idle = json.loads(watcher.stdout.readline())
            self.handle.send("begin", "call p")
            put("hot/f", b"1\n")
            self.ask("commit", *["add hot/f 1"] * 5)
            rows, done = [], time.monotonic()
            while total(rows, "commits_per_second") < 7 and time.monotonic() < done + 60:
                rows.append(json.loads(watcher.stdout.readline()))
            rows += [json.loads(watcher.stdout.readline()) for _ in range(2)]
            watcher.terminate()
        self.assertEqual([idle[key] for key in ("commits_per_second", "p99_ms", "oldest_seconds")],
                         [0, None, None])
        self.assertEqual([total(rows, f"{name}_per_second")
                          for name in ("commits", "conflicts", "calls")], [7, 1, 2])
        self.assertIn(100, [row["pool_hit_percent"] for row in rows])
        for row in rows:
            self.assertTrue(row["p50_ms"] is None or 0 < row["p50_ms"] < row["p99_ms"])

    def test_the_table(self):
        self.ask("begin")
        heading, *rows = stats("--watch", "--interval", "0.01", "--count", "2").stdout.splitlines()
        self.assertEqual([len(row) for row in rows], [len(heading)] * 2)
        self.assertLessEqual(len(heading), 80)
        cells = dict(zip(heading.split(), rows[1].split(), strict=True))
        self.assertEqual((cells["commit/s"], cells["p50-ms"], cells["open"]), ("0", "-", "1"))

    def test_prometheus(self):
        self.ask("put bulk/f 1")
        types, samples = {}, {}
        for line in stats("--prometheus").stdout.splitlines():
            if line.startswith("# TYPE "):
                name, kind = line.split()[2:]
                self.assertIs(types.setdefault(name, kind), kind)
            elif not line.startswith("# HELP "):
                name, bound, value = re.fullmatch(
                    r'(\w+)\{mount="%s"(?:,le="(.*)")?\} (\S+)' % re.escape(MNT), line).groups()
                self.assertIn(re.sub(r"(?<=latency_seconds)_\w+", "", name), types)
                samples[float(bound) if bound else name] = float(value)
        for name, kind in types.items():
            self.assertEqual(kind == "counter", name.endswith("_total"))
        self.assertEqual(samples["tandemfs_commits_bulk_total"], counter("commits.bulk"))
        self.assertEqual(samples["tandemfs_txns_oldest_seconds"], 0)
        self.assertEqual(types["tandemfs_hot_bytes"], "gauge")
        self.assertEqual(samples[0.005], counter("latency.within_us.5000"))
        buckets = [count for bound, count in samples.items() if isinstance(bound, float)]
        self.assertEqual(buckets, sorted(buckets))
        self.assertEqual(buckets[-1], samples["tandemfs_latency_seconds_count"])
        self.assertEqual(len(types) - 1, len(re.findall(rb"(?m)^(?!latency)\S", get(".stats"))))

    def test_an_odd_mount_point_is_escaped_and_an_unmount_ends_the_watch(self):
        point = f'{WORK}/a"b\\c\n\udcff'
        subprocess.run([TANDEMFS, "mount", f"{WORK}/second", point], check=True)
        try:
            self.assertIn(r'/a\"b\\c\n%FF"} 0', stats("--prometheus", mount=point).stdout)
            watcher = watch(mount=point)
            watcher.stdout.readline()
        finally:
            wait_until(lambda: subprocess.run([TANDEMFS, "umount", point]).returncode == 0)
        with watcher:
            self.assertEqual(watcher.wait(), 1)

    def test_wrong_usage(self):
        for options in ["--prometheus --json", "--prometheus --watch", "--count 1", "--interval 1",
                        "--watch --count 0", "--watch --interval soon"]:
            self.assertEqual(stats(*options.split()).returncode, 2, options)


main()
