# Parameters of magnetic_mapper. Copy this file, edit the copy, and pass it as params_file:=FILE.
# `magmap build --config FILE` reads the same file.
#
# A line that is set shows the default. A line that is commented out shows an example, and its
# comment says what happens without it. Units are microtesla, metres, radians and seconds.
/**:
  ros__parameters:

    # --- Readings
    # A PointCloud2 (x y z bx by bz), MagneticField or Float32/64MultiArray. Else mag_array.
    # input.topic: mag_array
    # Or one MagneticField topic a sensor, in order.
    # input.topics: [mag0, mag1, mag2]
    # The path to the MagneticField inside a driver's own message.
    # input.field: sample.mag
    # T, mT, uT, nT, G, mG, or microtesla per count. Else T.
    # input.unit: uT
    # Added to the readings' stamps, to put them on the poses' clock.
    input.time_offset: 0.0
    # MagneticField stamps this close make one frame. Else from the sensors' rate.
    # input.group_tolerance: 0.002
    # Most frames that wait for a pose.
    input.queue_size: 5000
    # Drop spikes, stuck or clipped sensors and pose glitches.
    input.reject_outliers: true
    # A reading with an axis at or past this is dropped. Else clipping is detected.
    # input.saturation: 4900.0
    # From `magmap calibrate`. It is looked for beside this file first.
    # calibration_file: calibration.yaml

    # --- The array. Each comes from the messages or static tf unless it is given here.
    # x, y, z of each sensor in the array's frame.
    # array.offsets: [0, -0.1, 0,  0, 0, 0,  0, 0.1, 0]
    # x, y, z, w of each sensor's mounting in the array's frame.
    # array.rotations: [0, 0, 0, 1,  0, 0, 0, 1,  0, 0, 1, 0]
    # The array's tf frame.
    # array.frame: mag_board
    # For one MagneticField topic that carries all sensors: their frame_ids, in order.
    # array.sensor_frames: [mag0, mag1, mag2]
    # Where the array sits on the tracked body, and how it is turned (x, y, z, w).
    # array.position: [0.3, 0, 0.05]
    # array.orientation: [0, 0, 0, 1]

    # --- Poses
    # Else map; with a pose topic, that topic's frame.
    # map_frame: odom
    # tf or topic. Else topic if pose.topic is set, and tf if not.
    # pose.source: topic
    # An Odometry, PoseStamped, PoseWithCovarianceStamped or TransformStamped topic.
    # pose.topic: odom
    # The frame that the pose topic tracks. Else its child_frame_id, or the array itself.
    # pose.body_frame: base_link
    # m, cm or mm. Else m.
    # pose.unit: mm
    # The axis of the poses' frame that points up: z, y or -z. The map is always z-up.
    pose.up_axis: z
    # With tf: an Odometry or PoseWithCovarianceStamped topic whose covariance is used.
    # pose.covariance_topic: amcl_pose
    # Errors along and about the map's axes. Else the covariance if usable, or 0.01 m and 0 rad.
    # pose.position_std: [0.03, 0.03, 0.005]
    # pose.orientation_std: [0, 0, 0.02]
    # independent (motion capture), drift (odometry) or auto, which also suits a localiser.
    pose.errors: auto
    # Drift over one metre of travel. Else from the growth of the covariance.
    # pose.position_drift: 0.02
    # pose.heading_drift: 0.005
    # Recognise places by their field, and correct drifting poses with them.
    loops.close: true
    # Whether recordings have one frame (shared), each its own (separate), or that is found out.
    loops.origins: auto
    # Poses further apart than this are a tracking gap, and frames inside it are dropped.
    pose.max_gap: 1.0
    # How long a frame waits for its pose.
    pose.max_wait: 5.0

    # --- The model
    # vector (the field's three components), magnitude (its strength alone) or auto.
    model: auto
    # array_nigp, nigp or gp.
    method: array_nigp
    # Estimate the pose errors too. false is the paper's algorithm.
    refine_poses: true
    # With refine_poses: estimate the lag, the biases and the mount from the survey itself.
    self_calibration: true
    # With refine_poses: estimate each sensor's leftover offset too.
    calibration.estimate_offsets: true
    # auto, exact or sparse.
    solver: auto
    # Each is learned unless given. report.json has the learned values, under "parameters".
    # kernel.length_scale: 0.5
    # kernel.signal_std: 3.5
    # kernel.noise_std: 0.2
    # A factor on the variance, and a field error and a position error that more readings do not
    # remove. Else all three are validated on held-out stretches of the path.
    # variance.scale: 1.0
    # variance.floor_std: 0.0
    # variance.shift_std: 0.0
    # When the iteration stops.
    iteration.max_rounds: 30
    iteration.tolerance: 0.005
    # Travel between the frames that are used. 0 uses every frame.
    keyframe.distance: 0.05
    # Most keyframes in one place, which keeps memory level on mapped floor. 0 sets no limit.
    keyframe.max_per_place: 24

    # --- The published map. These can be changed while the node runs.
    grid.resolution: 0.05
    # Height of the slice. Else the height at which most readings were taken.
    # grid.height: 0.05
    # magnitude, or one component of a vector map: bx, by or bz.
    grid.layer: magnitude
    # The field at the two ends of the colour scale. Else it follows the map.
    # grid.range: [40, 60]
    # A larger grid gets coarser cells.
    grid.max_cells: 1000000
    # Least time between updates.
    grid.period: 0.5

    # --- Correcting odometry
    # Take the poses in the odometry's frame, and publish the transform from map_frame to it.
    tf.broadcast: false
    # That frame. Else odom, or the pose topic's frame.
    # tf.odom_frame: odom

    # --- Saving
    # Else a new folder in ~/.ros/magnetic_maps.
    # storage.directory: ~/maps/lab
    # A saved map to continue from. It may be the same folder.
    # storage.load: ~/maps/lab
    # Only publish the map of storage.load.
    storage.serve_only: false
    # 0 turns automatic saves off.
    storage.autosave_period: 60.0
    # Replace a map in storage.directory that was not loaded.
    storage.overwrite: false

    # --- Localizing in a saved map: only magnetic_localizer and `magmap localize` read these.
    # Else storage.load, else storage.directory.
    # localization.map: ~/maps/lab
    # Travel between two corrections of the pose. Else 0.05, and 0.02 for an array.
    # localization.step: 0.05
    # How far the field may contradict the map before the robot counts as lost.
    localization.patience: 3.0
    # Publish the transform from the map to tf.odom_frame, and date it this far ahead.
    localization.tf_broadcast: true
    localization.transform_tolerance: 1.0
