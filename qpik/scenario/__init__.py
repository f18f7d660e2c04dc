"""A set-up read from a config, which the experiments, the viewer and the ROS node share."""
