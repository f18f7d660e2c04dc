import importlib
import importlib.util
import os
import sys

import pytest


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    """ROS over shared memory alone, for this process and its children. By default it would multicast."""
    installable = sys.version_info[:2] == (3, 11) and sys.platform == "linux"
    if not installable and importlib.util.find_spec("rclpy") is None:
        pytest.skip("The test extra has ROS only for Python 3.11 on Linux.")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "SHM")
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SYSTEM_DEFAULT")
        patch.setenv("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp")  # The only one that heeds the first.
        patch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros")))
        rclpy = importlib.import_module("rclpy")
        rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
        yield importlib.import_module("tests.ros.rig")
        rclpy.shutdown()
