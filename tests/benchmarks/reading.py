"""Reading a logger's file, against pandas alone, and fitting a noise."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_time, job, peak_memory

import rarevents as rv


def measure():
    noise, jobs = rv.Noise([5, -2], [0.016, 0.025]), []
    forms = {"ISO times": {}, "day first, decimal commas": {"sep": ";", "decimal": ","}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "power.csv")
        for days, form in [(3, "ISO times"), *((30, form) for form in forms)]:
            times = pd.date_range("2024-05-01", periods=days * 86400, freq="s", name="time")
            power = pd.Series(
                noise.increments(1, len(times)).cumsum().round(2), times, name="power"
            )
            power.to_csv(
                path, date_format="%d.%m.%Y %H:%M:%S" if forms[form] else None, **forms[form]
            )
            plain, _ = best_time(lambda options=forms[form]: pd.read_csv(path, **options), 2)
            seconds, _ = best_time(lambda: rv.read_series(path), 2)
            memory = peak_memory(f"import pandas; rv.read_series({str(path)!r})")
            note = f"{seconds / plain:.1f} times pandas without parsing times; {memory:,.0f} MB"
            jobs.append(job(f"read_series, {days} days at 1 s, {form}", seconds, note))
    increments = np.random.default_rng(0).standard_t(3, 10**6)
    seconds, _ = best_time(lambda: rv.Noise.fourier(increments, 1))
    return {"jobs": [*jobs, job("Noise.fourier, a million increments", seconds)]}
