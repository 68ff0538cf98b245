"""The modules of `refinement` that earlier releases offered. The mapper no longer uses them."""
