"""`sample_rare`: importance sampling of failures that are too rare to wait for.

A *window* is one short, independent simulation around the time of one possible failure.

1. **Plan** (`plan`). Theory lists the likely failure modes, and says how the noise behaves on the
   way to each (`tilts.Guide`, and `pumping`). It also chooses the time step. If failures are not
   rare, or come by a line's oscillations, which no tilt excites, the plan is to sample directly.
2. **Pilot run** (`pilot`). Strong, untilted noise makes the grid fail often. Any failure that
   theory has not listed is added, so that an error of theory does not become one of the estimate.
3. **Sample** (`importance`). The noise is tilted towards each failure mode (`tilts.Tilt`), which is
   an exponential change of measure. Many short windows of it are simulated (`windows`), and each
   failure counts with the inverse of its likelihood ratio. The mean weight is the rate of failure.
4. **Check** (`importance`). Windows are added until the standard error is small enough. If a few
   weights dominate, tilts are added towards them; if that does not help, the estimate is refused.
   If direct sampling turns out to be cheaper, the windows are dropped in its favour.

`sample_rare` takes these steps. A wrong tilt costs time, and does not bias the rate. The result
depends on theory only through the time step, and through a small term for the start from rest.
Steps 2 and 4 ask theory again only about failures that the simulation itself has found.
"""
