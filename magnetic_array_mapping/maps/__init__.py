"""The finished map, and what is read from it: grids, floors and scores."""
