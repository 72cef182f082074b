import subprocess
import sys
import time


def best_time(job, repeats=3):
    """The shortest of a few runs in seconds, and the result. The first may include compiling."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return min(times), result


def job(name, seconds, note=""):
    return {"name": name, "seconds": seconds, "note": note}


def peak_memory(code):
    """The largest resident size, in MB, of a fresh Python on Linux that runs `code`."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-W", "ignore", "-c", f"import rarevents as rv; {code}; {report}"]
    return int(subprocess.check_output(command).split()[-1]) / 1000
