"""Sizes past which input is refused at once, rather than after memory has run out."""

MAX_SENSORS = 1024
MAX_READINGS = 30_000_000  # in keyframes; input frames are streamed and not limited
MAX_GRID_CELLS = 25_000_000
MAX_COORDINATE = 1e8  # metres from the origin; UTM and Earth-centred coordinates stay below 1e7
MAX_EXTENT = 100_000.0  # metres across one map
MAX_FIELD = 1e6  # microtesla
MAX_YAML_BYTES = 4 * 2**20
MAX_LINE_BYTES = 2**20  # of a table; the number of lines is not limited
MAX_MAP_BYTES = 32 * 2**30  # the most readings take nearly that, if each frame has only one
MAX_PACKED_MAP_BYTES = 4 * 2**30  # unpacked, for a file that another program has compressed
