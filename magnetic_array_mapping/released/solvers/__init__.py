"""What the two sparse solvers of earlier releases exported, on top of today's one."""
