"""Puts compiled kernels into the wheel, if QPIK_KERNELS names a cache of them. `make wheel` does that."""

import os
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not (folder := os.environ.get("QPIK_KERNELS")):
            return
        files = sorted(Path(folder).resolve().rglob("*.nb[ic]"))
        if not files:
            raise ValueError(f"QPIK_KERNELS is {folder}, which holds no compiled kernels. Run `make wheel`.")
        build_data["force_include"] |= {str(file): f"qpik/compiled/shipped/{file.name}" for file in files}
        # Any Python may install it, since one that the code does not suit compiles its own.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
