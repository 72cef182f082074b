"""The names by which a stored run knows the library's classes and their fields.

Users' files hold these names, so none may ever change. They are tied to the code only here: a class
by its entry, and a field by its position in the class. So both can be renamed freely, and private
ones too. A new field goes last, and needs the default None.

`Grid`, `Noise`, `System` and `Hamiltonian` are stored as arguments of their public constructors;
see `codec`.
"""

from rarevents._mean_time.predict.predict import Prediction
from rarevents._mean_time.rare.sample_rare import RareSample
from rarevents._mean_time.sample import Sample
from rarevents._mean_time.trajectory import Trajectory
from rarevents._paper.fitting.from_increments import Fit
from rarevents._paper.model.circuits import ParallelCircuits
from rarevents._paper.reductions.splits import Split
from rarevents._paper.reductions.two_area import Overload
from rarevents._paper.wkb.optimal_path import OptimalPath
from rarevents._records.calibration.calibrate import Bootstrap, Calibration, LagCheck
from rarevents._records.calibration.levels import LevelCheck
from rarevents._records.calibration.validated_range import ValidatedRange
from rarevents._records.replay.replay import Replay
from rarevents._records.risk.peaks import Peaks
from rarevents._records.risk.results import LineRecord, LineRisk, TripRisk
from rarevents._records.risk.tails import Periods, Tail
from rarevents._records.series import Series
from rarevents._trips.cascade import Cascade
from rarevents._trips.trips import Trip

STORED: dict[str, tuple[type, str]] = {
    "ParallelCircuits": (ParallelCircuits, "ends capacity rating"),
    "Fit": (Fit, "interval distance cumulant_errors negative_mass omega log_transform"),
    "Split": (
        Split,
        "exporting lines capacity flow fluctuation momentum action angle mode _summary",
    ),
    "Overload": (
        Overload,
        "action spare sigma noise gaussian_action expansion log_hitting_time time fluctuation "
        "momentum angle",
    ),
    "OptimalPath": (
        OptimalPath,
        "action time angle frequency fluctuation angle_momentum frequency_momentum "
        "fluctuation_momentum residual energy_error mesh_error coarse",
    ),
    "Trip": (Trip, "line flow limit fluctuation momentum action angle mode _summary"),
    "Cascade": (Cascade, "times lines tripped islands imbalances time loading _summary"),
    "Sample": (Sample, "times lines dt scheme seed seconds tripped"),
    "Trajectory": (Trajectory, "time angle frequency fluctuation split_time _event dt scheme"),
    "Prediction": (Prediction, "log_mean splits log_times doubts"),
    "RareSample": (
        RareSample,
        "mean stderr effective_samples method dt seed simulated seconds lines shares tripped "
        "scheme",
    ),
    "Series": (Series, "values interval name start missing report _slots _clock _origin _lag"),
    "Calibration": (Calibration, "sigma correlation_time noise lag series report _validated _span"),
    "Support": (ValidatedRange, "deviation low high span"),
    "Bootstrap": (Bootstrap, "estimate low high replicates"),
    "LagCheck": (LagCheck, "lag variance model_variance kurtosis model_kurtosis"),
    "LevelCheck": (LevelCheck, "level deviation count time stderr model_time most_expected"),
    "Replay": (Replay, "mean stderr times lines exposure dt seconds tripped scheme _notes"),
    "TripRisk": (
        TripRisk,
        "mean low high count exposure reach by_line seconds _block _records _zone _notes",
    ),
    "LineRisk": (
        LineRisk,
        "line name mean low high count fluctuation sites shares at_rest trip_at _tail _drivers",
    ),
    "Tail": (Tail, "heights blocks exposure all_peaks seed"),
    "Peaks": (Peaks, "loading rise blocks exposure all_peaks seed"),
    "LineRecord": (LineRecord, "buses overloads hours peak times peaks"),
    "Periods": (Periods, "mean low high"),
}
