# The mapper's parameters for demo.launch.py. mapper.yaml describes them all.
/**:
  ros__parameters:
    pose:
      source: tf
      covariance_topic: odom
