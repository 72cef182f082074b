"""The limits beyond which `predict` warns: what each guards against, and where it comes from.

Each lies a little short of where the prediction was seen to lose its stated accuracy against
`sample_rare`. They were set on one set of random systems, and the book checks them on another.
After a change, run its surveys again: `meshes.predictions`, `rated.trip_predictions` and
`rated.relay_predictions` in `book/booktools`.

The *delay* is the time that the angle takes to pass a fold, and its *action* is what it costs the
noise to stay beyond the fold for so long; see `saddle_node`. That module also has `LARGEST_DRIFT`,
which is the end of its solved range, and not a tuned limit.
"""

# ---- Folds. Set on some 700 random meshes, with Gaussian noise and with jumps.

# The delay over the correlation time, times its action. Beyond it, p decays during the delay.
LONGEST_DELAY = 0.1
LEAST_ACTION_FOR_DELAY = 2 / 3  # a smaller action counts as this one
# The time M / γ over the delay, times its action. The theory of the delay has no inertia.
LARGEST_INERTIA = 0.95
LEAST_ACTION_FOR_INERTIA = 0.25  # a smaller action counts as this one
INERTIA_LOST_PER_DELAY = 4  # the two errors add, so a long delay lowers the limit on inertia
# The distance from a fold to 180° on any line, over the distance that the angles move in the delay
LEAST_ROOM = 3
# Of the distance to a fold times its curvature. At 1, the nearest point no longer decides.
LARGEST_CURVATURE = 0.45
LEAST_ACTION = 0.3  # below it, events are not rare

# ---- Folds under jumps. Set on the same meshes. The theory of the delay assumes a diffusion.

LARGEST_JUMP_ERROR = 0.3  # the overshoot after a jump, plus half of the error of the delay
LARGEST_OVERSHOOT_ACTION = 1.5  # of one jump; a larger one overshoots no further
LARGEST_DELAY_ERROR = 0.24  # the delay's action, times the share of the variance in large jumps
MOSTLY_JUMPS = 0.6  # beyond this share, the stricter limit holds
LARGEST_DELAY_ERROR_IF_MOSTLY_JUMPS = 0.15
LARGEST_FADING = 0.12  # the action of one jump, times the share of it that decays in the delay

# ---- Trips. Set on random rated meshes and MATPOWER cases.

LARGEST_SWING_CORRECTION = 1.2  # to ln(mean time); it is only of first order
LARGEST_SWING_VARIANCE = 1.5  # λ² times the variance by which the flow differs from its slow value
LARGEST_TRIP_JUMP = 0.18  # the action of one jump, with which an overshoot trips a line early
LARGEST_JUMP_OVER_SPARE = 0.15  # any jump over any spare rating, for lines that are not listed
LEAST_TRIP_ACTION = 1.5
LARGEST_RINGING = 3.0  # the action that swings may save before slow theory misranks a line

# ---- Relays that lag.

# Set on a single line, where the error passes 10 % at these two
LEAST_RELAY_ACTION = 2.0
LARGEST_REVERSAL = 0.09  # the action saved as the flow of the likeliest trip changes direction
# The share of the rate that such flows may add on any line. On a single line, with Gaussian noise
# and the turbine's, the prediction was within 15 % up to there.
LARGEST_MISSED_RATE = 0.1
# Set on random rated grids
LARGEST_NONLINEARITY = 0.3  # the action saved as the flow leaves its tangent

# ---- Which failure modes count for a warning. These are judgements, which the surveys bear out.

LEAST_SHARE = 0.1  # of the rate, that the modes with one warning must have between them
OVERSHOOT_WEIGHT = 10  # an overshoot can raise a mode's rate far above its estimate
UNLISTED_OVERSHOOT_RANGE = 3  # of the action, above that of the likeliest mode
RIVAL_TIME_RATIO = 7  # a mode competes if its time is within this factor of the total
FEWEST_STARTS = 8  # the mean time over that of the start from rest, which is known only roughly
