"""Simulated frames as a CSV survey."""

import numpy as np


def write_survey(path, frames):
    """Returns the settings that the file needs."""
    readings = [f"b{axis}{sensor}" for sensor in range(len(frames.offsets)) for axis in "xyz"]
    header = ",".join(["t", "x", "y", "z", "qx", "qy", "qz", "qw", *readings])
    columns = [frames.times, frames.positions, frames.quaternions]
    table = np.column_stack([*columns, frames.readings.reshape(len(frames), -1)])
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    return {"array.offsets": frames.offsets.ravel().tolist()}
