"""The ROS 2 node. Only `node`, `messages` and `process` import ROS, which users bring themselves."""
