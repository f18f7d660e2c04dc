"""One virtual environment for each peer, since their compiled dependencies conflict."""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
THREADS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_QP = ("qpsolvers==4.13.0", "daqp==0.11.0")
PINS = {
    "rtb": ("roboticstoolbox-python==1.5.0", "numpy==2.4.6", "quadprog==0.1.14", *_QP),
    "optik": ("optik-py==0.5.0", "numpy==2.4.6"),
    "trac_ik": ("pytracik==0.0.3", "numpy==2.4.6"),
    "ssik": ("ssik[urdf]==8.2.0", "numpy==2.4.6"),
    "eaik": ("eaik==1.2.2", "numpy==2.4.6"),
    "frankik": ("frankik==1.0.1", "numpy==2.4.6"),
    "placo": ("placo==0.10.2", "numpy==2.3.5"),
    "mink": ("mink==1.3.0", "mujoco==4.2.0", "numpy==2.4.6", *_QP),
    "pink": ("pin-pink==4.4.0", "pin==4.1.0", "numpy==2.4.6", *_QP),
}


def interpreter(library: str) -> Path:
    """Return the Python that has `library`, installing it first if its pins are new."""
    if library == "qpik":
        return Path(sys.executable)
    folder = ROOT / ".peers" / library
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    # Written last, so that an interrupted installation is done again.
    receipt, wanted = folder / "pins.txt", "\n".join(PINS[library])
    if not (python.exists() and receipt.exists() and receipt.read_text() == wanted):
        print(f"Installing {PINS[library][0]} into {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check"]
        if subprocess.run([*install, *PINS[library]], stdout=sys.stderr).returncode:
            raise SystemExit(f"Could not install {library}; pip's reason is above. Leave it out of --peers.")
        receipt.write_text(wanted)
    return python
