import time


def best_time(job, repeats=3):
    """The shortest of a few runs in seconds, and the result. The first may include compiling."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return min(times), result
