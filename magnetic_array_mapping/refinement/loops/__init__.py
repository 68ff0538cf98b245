"""Loop closure: corrects odometry that is metres off, from the readings alone."""
