"""The viewer: a robot in the browser, following a target that you drag."""
