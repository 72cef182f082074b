"""The HDF5 file of PanTaGruEl, a model of Europe that has its own dynamics."""

import io

import numpy as np

from .case import Case
from .matpower import from_matpower


def from_pantagruel(content: bytes) -> Case:
    import h5py

    names = ["bus", "gen", "branch", "gen_inertia", "gen_prim_ctrl", "load_freq_coef", "bus_coord"]
    try:
        with h5py.File(io.BytesIO(content)) as file:
            tables = {name: file[name][()].T for name in names}  # written column by column
    except (OSError, KeyError) as error:
        raise ValueError(f"the HDF5 file is damaged or is not PanTaGruEl's: {error}") from None
    case = from_matpower(tables | {"baseMVA": 100.0})
    at = case.positions_of(tables["gen"][:, 0].astype(int), "generator")
    producing = tables["gen"][:, 1] > 0
    case.inertia, control = (
        1.0 * np.bincount(at, producing * tables[name].ravel(), len(case.labels))
        for name in ("gen_inertia", "gen_prim_ctrl")
    )
    case.damping = control + tables["load_freq_coef"].ravel()
    latitude, longitude = tables["bus_coord"].T
    case.positions = np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    case.notes.append("inertia and damping are the file's; idle generators have none")
    return case
